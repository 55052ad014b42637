"""Run every notebook, model and example of the manual, each in an empty folder.

``make examples`` runs them with few draws. ``make notebooks`` writes the notebooks' outputs anew.
"""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import nbclient
import nbformat
import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
NOTEBOOKS = sorted(ROOT.glob("notebooks/*.ipynb"))


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


def python(folder, *arguments):
    settings = os.environ | {"MPLBACKEND": "agg", "PYTHONUTF8": "1"}
    subprocess.run([sys.executable, *arguments], cwd=folder, env=settings, check=True)


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.name)
def test_notebook(path, tmp_path, monkeypatch):
    monkeypatch.setenv("QUICK", "1")
    notebook = nbformat.read(path, 4)
    assert all(cell.execution_count for cell in notebook.cells if cell.cell_type == "code")
    nbclient.execute(notebook, cwd=tmp_path)


@pytest.mark.parametrize("path", sorted(ROOT.glob("models/*.py")), ids=lambda path: path.name)
def test_model(path, tmp_path, capfd):
    python(tmp_path, path, "--quick")
    assert capfd.readouterr().out


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_page(page, tmp_path):
    python(tmp_path, "-c", "\n".join(blocks(page, "python")))
    for line in "".join(blocks(page, "sh")).splitlines():
        if line.startswith("bayesvine "):
            python(tmp_path, "-m", *shlex.split(line, comments=True))


def is_progress(output):
    return output.get("data", {}).get("text/plain", "").endswith("...\n")


def refresh(path):
    """Execute a notebook in full, and keep its outputs without this computer's paths."""
    notebook = nbformat.read(path, 4)
    nbclient.execute(notebook, record_timing=False, coalesce_streams=True)
    for cell in (cell for cell in notebook.cells if cell.cell_type == "code"):
        cell.outputs = [output for output in cell.outputs if not is_progress(output)]
        for output in (output for output in cell.outputs if output.output_type == "stream"):
            output.text = re.sub(r"^\S+\.py:\d+: (.*\n)(  .*\n)?", r"\1", output.text, flags=re.M)
    nbformat.write(notebook, path)


if __name__ == "__main__":
    for notebook in map(Path, sys.argv[1:] or NOTEBOOKS):
        refresh(notebook)
