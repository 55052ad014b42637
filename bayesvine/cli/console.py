"""How the command speaks, fails and stops. Results go to standard output, and all else to error."""

import logging
import multiprocessing
import os
import re
import shutil
import signal
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ..storage.files import move_over

# The library names its arguments; at the command line they are flags.
_FLAGS: list[tuple[str, Any]] = [
    (r"copulas.FactorStudent\(variables=data.columns\)", "--copula factor"),
    (r"or average_vines\(\), which", "or --method average, which"),
    (r"state its truncation", "pass --truncation"),
    (r"by mle\(\) or sample\(\)", "by --method mle or posterior"),
    (r"dayfirst=True or dayfirst=False", "--dayfirst or --monthfirst"),
    (r"dates=False", "--no-dates"),
    (r"dates=\[(.*?)\]", lambda found: "--time " + found[1].replace(",", "")),
    (r"\bdates=", "--time"),
    (r"transpose=(True)?", "--transpose"),
    (r"prices=True", "--prices"),
    (r"na_values=\[\]", "--na-values none"),
    (r"na_values=", "--na-values"),
    (
        r"Correct it, remove the row with dropna\(\), or pass missing=.*",
        "Correct it, or pass --missing drop or --missing impute.",
    ),
    (r"for example with dropna\(\)", "with --missing drop"),
    (r"from bayesvine.log_returns or with", "with"),
    (r" (If they are levels that return to a mean, p|P)ass lags= to Model\.", ""),
    (r"\bmax_rise=", "--max-rise"),
    (r"\bbase=", "--currency"),
    (r"drift=False", "--zero-drift"),
    (r"others='unchanged'", "--unchanged"),
    (r"dated returns as history=", "a file that does as --history"),
    (r"target_return", "--target-return"),
    (r"If they are in percent, pass returns='log_percent'", "Check the prices"),
    (r"criterion='mbicv' or truncation=", "or --truncation"),
    (r"\bdynamic=(True)?", "--dynamic"),
    (r"\bclasses=", "--classes "),
    (r"leave dynamic out", "leave --dynamic out"),
    (r"draws= and tune=", "--draws"),
    (r"\bmax_(draws|seconds)=", r"--max-\1 "),
    (r"Use method='nuts'", "Pass a number as --draws"),
    (r" (Pass|To say so yourself, pass) discrete=.*", ""),
    (r"Raise target_accept= toward 0.99, or use", "Use"),
    (r"use sample\(\)", "use the posterior"),
    (r"\b(decimal)=('.')", r"--\1 \2"),
    (r"\b(columns|sep|encoding|sheet|header|draws|field|by|timezone|value)=", r"--\1"),
]

heard: list[str] = []  # every warning so far, for the report
_drafts: set[Path] = set()


def reworded(message: Any) -> str:
    """Return a message as one printable line that names flags."""
    text = " ".join(str(message).split())
    for pattern, replacement in _FLAGS:
        text = re.sub(pattern, replacement, text)
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def say(message: Any) -> None:
    """Write a line to standard error."""
    print(reworded(message), file=sys.stderr, flush=True)


def _show_warning(message: Any, category: type[Warning], *_: Any, **__: Any) -> None:
    # Other libraries' notices about themselves are nothing that the user can act on.
    ours = category.__module__.startswith("bayesvine") or "executor lost" in str(message)
    if ours and reworded(message) not in heard:
        heard.append(reworded(message))
        say(f"Warning: {message}")


class _FirstCompilation(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say("Compiling for this machine. Only the first run waits for this, half a minute or so.")
        self.setLevel(logging.CRITICAL)


def _stop(*_: Any) -> None:
    """Leave at once: compilers and samplers would swallow an exception, or finish first."""
    for child in multiprocessing.active_children():
        child.kill()
    for draft in _drafts:
        shutil.rmtree(draft, ignore_errors=True)
    os.write(2, b"\x1b[?25h" * os.isatty(2) + b"\nStopped.\n")
    os._exit(130)


def guarded(command: Callable[[], Any]) -> int:
    """Run a command and return its exit status. A user's mistake is one line."""
    for number in signal.SIGINT, signal.SIGTERM:
        signal.signal(number, _stop)
    for stream in sys.stdout, sys.stderr:
        getattr(stream, "reconfigure", dict)(errors="backslashreplace")
    os.environ["MPLBACKEND"], warnings.showwarning = "agg", _show_warning
    logger = logging.getLogger("bayesvine")
    logger.setLevel(logging.INFO)
    logger.addHandler(_FirstCompilation())
    try:
        status = command() or 0
        sys.stdout.flush()
        return status
    except BrokenPipeError:  # as under `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
        return 141
    except (ValueError, OSError, MemoryError) as error:
        cause = str(error) or "There is not enough memory. Use fewer rows, columns or draws."
        say(f"Error: {cause}")
        return 1
    except Exception as error:
        if not hasattr(error, "format_message"):  # Typer's own errors, about the arguments
            raise
        say(f"Error: {error.format_message()} See bayesvine --help.")
        return 2


def check_free(folder: Path, names: Iterable[str], force: bool) -> None:
    """Refuse, before any work, to replace earlier results or to write where that cannot be done."""
    nearest = next(
        path for path in (folder.absolute(), *folder.absolute().parents) if path.exists()
    )
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        raise ValueError(f"{nearest} is not a folder that can be written to. Choose another --out.")
    for path in (folder / name for name in names):
        if path.is_dir() or (path.exists() and not force):
            remedy = "Choose another --out" + (
                "." if path.is_dir() else ", or pass --force to replace it."
            )
            raise ValueError(f"{path} already exists. {remedy}")


@contextmanager
def publishing(folder: Path, force: bool) -> Iterator[Path]:
    """Yield a folder for drafts, which move into ``folder`` only once all are written."""
    folder.mkdir(parents=True, exist_ok=True)
    _drafts.add(drafts := Path(tempfile.mkdtemp(prefix=".drafts-", dir=folder)))
    try:
        yield drafts
        check_free(folder, names := [path.name for path in drafts.iterdir()], force)
        for name in names:
            move_over(drafts / name, folder / name)
    finally:
        shutil.rmtree(drafts, ignore_errors=True)
