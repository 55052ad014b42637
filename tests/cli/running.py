"""Run the command line without starting an interpreter."""

import io
import json
import logging
import signal
import subprocess
import sys
import warnings

import pytest

from bayesvine.cli import console, main


def run(folder, *arguments):
    """Run a command in this process, and put back what it sets for its own."""
    out, error, logger = io.StringIO(), io.StringIO(), logging.getLogger("bayesvine")
    console.heard.clear()
    with pytest.MonkeyPatch.context() as patch, warnings.catch_warnings():
        warnings.simplefilter("always")
        for owner, name, value in [
            (sys, "argv", ["bayesvine", *arguments]),
            (sys, "stdout", out),
            (sys, "stderr", error),
            (signal, "signal", lambda *_: None),
            (logger, "addHandler", lambda _: None),
            (logger, "setLevel", lambda _: None),
        ]:
            patch.setattr(owner, name, value)
        patch.chdir(folder)
        with pytest.raises(SystemExit) as ended:
            main.run()
    return subprocess.CompletedProcess(
        arguments, ended.value.code, out.getvalue(), error.getvalue()
    )


def document(folder, *arguments):
    done = run(folder, *arguments, "--json")
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)
