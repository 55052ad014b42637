"""Files are written whole, and keep their permissions."""

import os
import stat
import subprocess
import sys
from pathlib import Path

import pytest

import bayesvine as bv
from bayesvine.cli.console import publishing
from bayesvine.storage.files import write_text

pytestmark = pytest.mark.skipif(os.name != "posix", reason="modes, links and limits are POSIX's")
SAVED = Path(__file__).parent / "saved" / "version1-pymc5"


def mode(path):
    return stat.S_IMODE(os.stat(path).st_mode)


def save(path):
    bv.load(SAVED / "mle.nc").save(path)


def publish(path):
    with publishing(path.parent, force=True) as drafts:
        write_text(drafts / path.name, "new")


@pytest.fixture(autouse=True)
def _usual_umask():
    before = os.umask(0o022)
    yield
    os.umask(before)


@pytest.mark.parametrize("write", [save, bv.PairCopula("frank", 2).save, publish])
@pytest.mark.parametrize("bits", [0o600, 0o664, 0o440])
def test_a_file_keeps_its_mode_and_a_link_its_target(write, bits, tmp_path):
    write(path := tmp_path / "file")
    assert mode(path) == 0o644
    (link := tmp_path / "link").symlink_to(path)
    for name in path, link:
        path.unlink()
        path.write_text("earlier")
        path.chmod(bits)
        write(name)
        assert (mode(path), link.is_symlink()) == (bits, True)
        assert path.read_bytes() != b"earlier"
    assert sorted(os.listdir(tmp_path)) == ["file", "link"]


def test_a_draft_is_no_more_readable_than_its_target(tmp_path, monkeypatch):
    (path := tmp_path / "file").touch(0o600)
    seen = []
    monkeypatch.setattr(os, "fsync", lambda draft: seen.append(mode(draft)))
    save(path)
    assert seen == [0o600]


def test_a_pipe_is_written_to_and_not_replaced(tmp_path):
    os.mkfifo(path := tmp_path / "pipe")
    with open(os.open(path, os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        write_text(path, "text")
        assert reader.read() == b"text"
    assert path.is_fifo()


FULL_DISK = """
import gc, resource, sys
import bayesvine as bv

fit = bv.load(sys.argv[1])
for size in 0, 3000, 15000:
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, resource.getrlimit(resource.RLIMIT_FSIZE)[1]))
    try:
        fit.save(sys.argv[2])
    except OSError as error:
        print(error)
    gc.collect()
"""


def test_a_full_disk_leaves_python_running_and_the_old_file(tmp_path):
    (path := tmp_path / "fit.nc").write_text("earlier")
    command = [sys.executable, "-c", FULL_DISK, SAVED / "mle.nc", path]
    assert subprocess.check_output(command, text=True).count("fit.nc could not be written") == 3
    assert [file.read_text() for file in tmp_path.iterdir()] == ["earlier"]
