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

from bayesvine import datasets

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
NOTEBOOKS = sorted(ROOT.glob("notebooks/*.ipynb"))
MODELS = {  # some on the bundled data, and some on a user's file
    "bendsen_kruse_portfolio": [],
    "fischer_contest": [],
    "guegan_maugis_var": ["prices.csv", "--prices", "--weights", "0.5,0.3,0.2"],
    "naevestad_vines": ["prices.csv", "--prices", "--pictures", "edges"],
    "okhrin_nested": [],
}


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


@pytest.mark.parametrize("name", MODELS)
def test_model(name, tmp_path, capfd):
    datasets.load("fx").iloc[-400:, 4:7].to_csv(tmp_path / "prices.csv")
    python(tmp_path, ROOT / "models" / f"{name}.py", *MODELS[name], "--quick")
    printed = capfd.readouterr().out
    assert "(table" in printed or "(footnote" in printed
    assert "What the posterior adds" in printed


def test_every_model_is_run():
    assert {path.stem for path in ROOT.glob("models/*.py")} == {"common", *MODELS}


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
