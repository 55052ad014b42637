"""Write files whole or not at all, and read JSON within limits."""

import json
import os
import secrets
import stat
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

PathLike: TypeAlias = str | os.PathLike[str]

MOST_JSON_BYTES = 2**29
_ACCESS_LIST = "system.posix_acl_access"


def write_bytes(path: PathLike, *parts: bytes) -> None:
    """Write a file whole, or leave the earlier one as it was. A link keeps pointing to it."""
    named = Path(path).expanduser()
    if named.is_dir():
        raise IsADirectoryError(f"{path} is a folder. Give the name of a file.")
    target = Path(os.path.realpath(named))
    if not target.parent.is_dir():
        raise FileNotFoundError(f"The folder {target.parent} does not exist. Make it first.")
    try:
        if (earlier := _status(named)) is None or stat.S_ISREG(earlier.st_mode):
            _replace(target, parts, private=earlier is not None)
        else:  # a pipe or a device is written to, and not replaced
            with named.open("wb") as file:
                file.writelines(parts)
    except OSError as error:
        text = (
            f"{path} could not be written: {error.strerror or error}. Any earlier file is as it "
            "was. Make room, or choose another place."
        )
        raise (OSError(error.errno, text) if error.errno else OSError(text)) from None


def write_text(path: PathLike, text: str) -> None:
    """Write UTF-8 text."""
    write_bytes(path, text.encode())


def move_over(draft: Path, target: Path) -> None:
    """Put a finished file in the place of another, as `write_bytes` would."""
    if target.is_symlink() or (target.exists() and not target.is_file()):
        write_bytes(target, draft.read_bytes())  # a link may lead to another disk
    else:
        _copy_permissions(target, draft)
        draft.replace(target)


def _replace(target: Path, parts: Iterable[bytes], private: bool) -> None:
    draft = target.with_name(f".{secrets.token_hex(8)}.part")
    try:
        # Whoever opens the draft keeps it open, so it starts with no rights for others.
        with open(draft, "xb", opener=partial(os.open, mode=0o600 if private else 0o666)) as file:
            file.writelines(parts)
            file.flush()
            os.fsync(file.fileno())
        move_over(draft, target)
    finally:
        draft.unlink(missing_ok=True)


def _status(path: Path) -> os.stat_result | None:
    try:
        return path.stat()
    except FileNotFoundError:
        return None


def _copy_permissions(source: Path, draft: Path) -> None:
    """Give a draft the owner, the group, the access list and the mode of any earlier file."""
    if (earlier := _status(source)) is None:
        return
    mode = stat.S_IMODE(earlier.st_mode)
    if hasattr(os, "chown"):
        for owner, group in (-1, earlier.st_gid), (earlier.st_uid, -1):
            with suppress(OSError):  # only some users may
                os.chown(draft, owner, group)
    if draft.stat().st_gid != earlier.st_gid:
        mode &= ~0o070 | (mode & 0o007) << 3  # another group gets no more than everyone had
    elif hasattr(os, "setxattr"):
        with suppress(OSError):  # most files have no list; the draft may have its folder's
            os.removexattr(draft, _ACCESS_LIST)
        with suppress(OSError):
            os.setxattr(draft, _ACCESS_LIST, os.getxattr(source, _ACCESS_LIST))
    if stat.S_IMODE(draft.stat().st_mode) != mode:  # some disks have one mode, and refuse chmod
        draft.chmod(mode)


def existing(path: PathLike, most_bytes: int) -> Path:
    """Return the path of a regular file that is not too large."""
    file = Path(path).expanduser()
    if not file.is_file():
        problem = "is not a regular file" if file.exists() else "does not exist"
        raise FileNotFoundError(f"{path} {problem}. Check the name and the folder.")
    if (size := file.stat().st_size) > most_bytes:
        raise ValueError(
            f"{path} is too large: {size >> 20} MiB, where the limit is {most_bytes >> 20} MiB."
        )
    return file


def read_json(path: PathLike) -> Any:
    """Read a JSON file in any Unicode encoding."""
    content = existing(path, MOST_JSON_BYTES).read_bytes()
    with understanding(str(path), "JSON"):
        return json.loads(content)


@contextmanager
def understanding(source: str, kind: str) -> Iterator[None]:
    """Turn whatever a malformed document causes into one kind of error."""
    try:
        yield
    except RecursionError:
        raise ValueError(f"{source} is nested too deeply to be {kind}.") from None
    except (ValueError, LookupError, TypeError, AttributeError, ArithmeticError, OSError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error).rstrip(".")
        raise ValueError(
            f"{source} is damaged or is not {kind}: {cause}. Restore it, or save it again."
        ) from None
