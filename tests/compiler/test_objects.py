"""Machine code on disk, and the processes that make it."""

import ctypes
import os
import subprocess
import sys
import time

import pytest

from bayesvine.compiler import backend, objects


def text_of(name):
    return f"define i64 @{name}(i64 %x) {{\n  %y = mul i64 %x, 6\n  ret i64 %y\n}}"


def times_six(name, code):
    return ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_int64)(objects.link(name, code))(7)


def unused():
    raise AssertionError("It was compiled again.")


@pytest.fixture
def workshop(tmp_path, monkeypatch):
    monkeypatch.setattr(objects, "_folder", lambda: str(tmp_path))
    monkeypatch.setattr(objects, "thread_count", lambda _: 2)
    return objects.Workshop()


def test_another_process_compiles_a_job(workshop):
    workshop.post("by_worker", text_of("by_worker"))
    deadline = time.monotonic() + 120
    while not objects.is_stored("by_worker") and time.monotonic() < deadline:
        time.sleep(0.01)
    assert objects.is_stored("by_worker")
    assert times_six("by_worker", workshop.code("by_worker", unused)) == 42


def test_a_worker_that_cannot_start_or_that_dies_costs_only_time(workshop, monkeypatch, tmp_path):
    monkeypatch.setattr(sys, "executable", str(tmp_path / "no python"))
    for name in "never_taken", "lost":
        workshop.post(name, text_of(name))
    assert backend.claim(workshop._jobs["lost"])
    assert times_six("never_taken", workshop.code("never_taken", unused)) == 42
    assert times_six("lost", workshop.code("lost", lambda: text_of("lost"))) == 42


def test_a_damaged_file_is_compiled_again_and_never_run(workshop, tmp_path):
    code = workshop.code("damaged", lambda: text_of("damaged"))
    assert workshop.code("damaged", unused) == code
    (tmp_path / "damaged").write_bytes((tmp_path / "damaged").read_bytes()[:-9])
    assert workshop.code("damaged", lambda: text_of("damaged")) == code


def test_importing_compiles_nothing(tmp_path):
    script = "import bayesvine as bv; [getattr(bv, name) for name in bv.__all__]"
    env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    subprocess.run([sys.executable, "-c", script], env=env, check=True)
    ours = (path for path in tmp_path.rglob("*") if path.is_file())
    assert [path.name for path in ours] == []
