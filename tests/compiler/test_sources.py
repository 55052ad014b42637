"""Compiled code is named after every source that it rests on."""

import ast
import importlib
import os
import re
import sys
import time
from pathlib import Path

import pytest

import bayesvine as bv
from bayesvine.bivariate.cells import score_program
from bayesvine.bivariate.programs import pair_program
from bayesvine.bivariate.registry import FAMILIES
from bayesvine.bivariate.rotation import Rotated
from bayesvine.compiler import kernel, sources
from bayesvine.compiler.assembler import Gradient, assemble
from bayesvine.margins.laws import forward_program
from bayesvine.margins.zeros import LAWS

PACKAGE = Path(bv.__file__).parent
FILES = sorted(PACKAGE.rglob("*.py"))


def test_nothing_is_cached_by_another_route():
    for path in FILES:
        text = path.read_text("utf-8")
        if path.name != "sources.py":
            assert not re.search(r"\bcache=|enable_caching|c_code_cache_version", text), path
        assert text.count("@register_funcify_and_cache_key") == text.count("return keyed("), path


def test_every_import_that_the_parser_sees_is_followed():
    for path in FILES:
        package, found = ".".join(path.relative_to(PACKAGE.parent).parts[:-1]), set()
        for node in ast.walk(ast.parse(path.read_bytes())):
            # The command line, which nothing imports, is a user of the whole package.
            if isinstance(node, ast.Import) and path.parent.name != "cli":
                assert not any(alias.name.startswith("bayesvine") for alias in node.names), path
            elif isinstance(node, ast.ImportFrom):
                name = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
                stem = PACKAGE.parent.joinpath(*name.split("."))
                inside = [stem / f"{alias.name}.py" for alias in node.names]
                found |= {p for p in [stem.with_suffix(".py"), *inside] if p in FILES}
        assert found <= set(map(Path, sources._read(str(path))[1])), path


@pytest.mark.parametrize(
    "make",
    [
        lambda: pair_program(Rotated(FAMILIES["student"]), "hinv1"),
        lambda: score_program(Rotated(FAMILIES["tawn"], 90)),
        lambda: forward_program(LAWS["hurdle_gamma"]),
    ],
)
def test_a_kernel_rests_on_all_that_runs_while_it_is_traced(make):
    for one in assemble(make().circuit, False, Gradient.NONE).kernels:
        ran, before = set(), sys.getprofile()
        sys.setprofile(lambda frame, *_, ran=ran: ran.add(frame.f_code.co_filename))
        try:
            one.trace()
        finally:
            sys.setprofile(before)
        files = sources.source_files(one)
        assert {name for name in ran if Path(name) in FILES} | {kernel.__file__} <= files
        assert not {Path(name).parent.name for name in files} & {"prediction", "risk", "inference"}


def test_a_family_rests_on_its_tables_and_not_on_other_families():
    names = {Path(name).name for name in sources.source_files(FAMILIES["student"])}
    assert "tables.json" in names
    assert "tawn.py" not in names


@pytest.fixture
def digest_of(tmp_path, monkeypatch):
    """Digest a function in a package whose constant is two imports away."""

    def digest(folder, reach, started=None):
        (inner := tmp_path / folder / "inner").mkdir(parents=True, exist_ok=True)
        (inner.parent / "limits.py").write_text(f"REACH = {reach}\n")
        (inner / "steps.py").write_text("from ..limits import (\n    REACH,\n)\n")
        (path := inner / "loop.py").write_text("def f():\n    from .steps import REACH\n")
        exec(compile(path.read_text(), os.fspath(path), "exec"), names := {})
        monkeypatch.setattr(sources, "_STARTED", started or time.time() + 1)
        sources._read.cache_clear()
        return sources.source_digest(names["f"])

    yield digest
    sources._read.cache_clear()


def test_a_digest_follows_contents_and_not_places(digest_of):
    assert digest_of("here", 12) == digest_of("deeper/there", 12) != digest_of("here", 4)


def test_a_file_that_changes_under_a_running_process_is_not_trusted(digest_of):
    assert digest_of("here", 12, started=time.time() - 5) != digest_of("here", 12)
