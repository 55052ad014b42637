"""Name compiled code after every source that it rests on, so that no cache outlives a change.

Numba looks only at the file of the outermost function, and PyTensor at no file at all. Everything
that either keeps on disk is therefore named by `source_digest`.
"""

import hashlib
import os
import re
import secrets
import sys
import time
from collections.abc import Callable, Iterator
from functools import cache, partial
from types import FunctionType, MethodType
from typing import Any

import numba

_PACKAGE = __name__.partition(".")[0]
_ROOT = os.path.dirname(sys.modules[_PACKAGE].__path__[0])
_STARTED = time.time()

# A parser would take longer than the imports do. The statement may stand inside a function.
_IMPORT = re.compile(
    rb"from (\.+|(?=%b\b))([\w.]*) import (\([^)]*\)|[\w, ]+)" % _PACKAGE.encode(), re.ASCII
)
_DATA = re.compile(rb'with_name\("([\w.]+)"\)')


def cached_jit(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """Return a decorator like ``numba.njit``, whose machine code is kept on disk."""
    return lambda function: numba.njit(cache=True, no_cfunc_wrapper=True, **options)(
        _renamed(function)
    )


def inner_jit(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """Likewise for a function that only compiled ones call, and that is kept as part of them."""
    return numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **options)


def cached_cfunc(function: Callable[..., Any], signature: Any, *uses: Any, **options: Any) -> Any:
    """Compile a C function that may rest on other objects, or read it from disk."""
    return numba.cfunc(signature, cache=True, **options)(_renamed(function, *uses))


def _renamed(function: Any, *uses: Any) -> Any:
    # Numba names its cache files and its symbols after the function.
    function.__qualname__ = f"{function.__name__}_{source_digest(function, *uses)[:16]}"
    return function


def source_digest(*objects: Any) -> str:
    """Hash the contents of the `source_files`, wherever they lie."""
    digests = sorted(_read(path)[0] for path in source_files(*objects))
    return hashlib.sha256(b"".join(digests)).hexdigest()


def source_files(*objects: Any) -> set[str]:
    """Return the files that define the objects and what they hold, with all that those import."""
    files: set[str] = set()
    waiting = list(_homes(objects, set()))
    while waiting:
        if (path := waiting.pop()) not in files:
            files.add(path)
            waiting += _read(path)[1]
    return files


def _homes(thing: Any, seen: set[int]) -> Iterator[str]:
    """Yield the files of a function or an object, and of those that it is bound to."""
    if id(thing) in seen:
        return
    seen.add(id(thing))
    parts: list[Any] = []
    if isinstance(thing, FunctionType):
        yield thing.__code__.co_filename
        parts = [cell.cell_contents for cell in thing.__closure__ or ()]
        parts += thing.__defaults__ or ()
    elif isinstance(thing, MethodType):
        parts = [thing.__func__, thing.__self__]
    elif isinstance(thing, partial):
        parts = [thing.func, *thing.args, *thing.keywords.values()]
    elif isinstance(thing, tuple | list | dict):
        parts = list(thing.values() if isinstance(thing, dict) else thing)
    else:
        kinds = (thing if isinstance(thing, type) else type(thing)).__mro__
        ours = [k for k, kind in enumerate(kinds) if kind.__module__.startswith(f"{_PACKAGE}.")]
        if ours:
            # A user's subclass comes before the package's classes, and the standard ones after.
            modules = (sys.modules.get(kind.__module__) for kind in kinds[: ours[-1] + 1])
            yield from (getattr(module, "__file__", None) or "" for module in modules)
            parts = [] if isinstance(thing, type) else [getattr(thing, "__dict__", ())]
    for part in parts:
        yield from _homes(part, seen)


@cache
def _read(path: str) -> tuple[bytes, list[str]]:
    """Return a file's digest, and the files that it imports or reads."""
    # Code that has no file, or whose file may have changed since it was imported, gets a name
    # that no other process will look for.
    try:
        with open(path, "rb") as file:
            content, changed = file.read(), os.fstat(file.fileno()).st_ctime
    except OSError:
        return secrets.token_bytes(32), []
    unsure = _STARTED < changed <= time.time()
    digest = secrets.token_bytes(32) if unsure else hashlib.sha256(content).digest()
    folder = os.path.dirname(path)
    needs = [os.path.join(folder, name.decode()) for name in _DATA.findall(content)]
    for dots, module, names in _IMPORT.findall(content):
        start = os.path.join(folder, *[os.pardir] * (len(dots) - 1)) if dots else _ROOT
        stem = os.path.normpath(os.path.join(start, *module.decode().split(".")))
        if _is_file(f"{stem}.py"):
            needs.append(f"{stem}.py")
        else:
            inside = ["__init__", *re.findall(r"\w+", names.decode())]
            needs += [os.path.join(stem, f"{name}.py") for name in inside]
    return digest, list(filter(_is_file, needs))


_is_file = cache(os.path.isfile)
