"""Groups of arrays in a netCDF file that ends with a seal.

The seal is the format's version and a checksum. Other readers ignore it. It is checked before the
HDF5 library sees the file, because that library can crash or hang on a damaged one.
"""

import hashlib
import io
import json
import re
from typing import Any

import numpy as np
import xarray as xr

from ..support.filters import keeping_filters
from ..tables.frames import plain
from .documents import check_version, stamped
from .files import PathLike, write_bytes
from .records import Packer, Record

MOST_BYTES, OWN_GROUP = 2**32, "bayesvine"

_SEAL = re.compile(rb"\nbayesvine format (\d{4}) sha256 ([0-9a-f]{64})\n")
_SEAL_SIZE = 95


def write_fit(path: PathLike, record: Record, groups: dict[str, xr.Dataset]) -> None:
    """Write ArviZ's groups, and one more with the record as JSON and its arrays."""
    packer = Packer()
    content = packer.pack(record)
    text = json.dumps(stamped("fit", packer.version, **content)).encode()
    own = {
        "description": ("byte", np.frombuffer(text, np.uint8)),
        "numbers": ("number", np.concatenate(packer.arrays)),
    }
    write_groups(path, groups | {OWN_GROUP: xr.Dataset(own)}, packer.version)


@keeping_filters
def write_groups(path: PathLike, groups: dict[str, xr.Dataset], version: int) -> None:
    """Write the groups, whole or not at all."""
    if sum(group.nbytes for group in groups.values()) > 0.9 * MOST_BYTES:
        raise ValueError(f"A saved fit holds at most {MOST_BYTES >> 30} GiB. Use fewer draws.")
    import h5netcdf

    # HDF5 crashes the interpreter after a failed write, so it never sees the disk.
    buffer = io.BytesIO()
    with h5netcdf.File(buffer, "w") as file:
        for name, group in groups.items():
            _storable(group).dump_to_store(xr.backends.H5NetCDFStore(file.create_group(name)))
    body = buffer.getvalue()
    seal = f"\nbayesvine format {version:04} sha256 {hashlib.sha256(body).hexdigest()}\n"
    write_bytes(path, body, seal.encode())


def _storable(group: xr.Dataset) -> xr.Dataset:
    """Keep what netCDF can hold: numbers, and text in labels and attributes."""

    def text(label: Any) -> str:
        return str(label).replace("\0", "\\0").encode(errors="backslashreplace").decode()

    group = group.drop_vars(
        [name for name, v in group.data_vars.items() if v.dtype.kind not in "biuf"]
    )
    labels = {
        name: np.array([text(x) for x in c.to_numpy()], object)
        for name, c in group.coords.items()
        if c.dtype.kind not in "biufM"
    }
    attrs = {k: plain(v) for k, v in group.attrs.items()}  # a loaded fit's are NumPy's numbers
    attrs = {k: v if type(v) in (int, float) else text(v) for k, v in attrs.items()}
    return group.assign_coords(labels).drop_attrs().assign_attrs(attrs).drop_encoding()


def read_groups(content: bytes) -> dict[str, xr.Dataset]:
    """Check the seal, and read every group into memory."""
    import h5py

    def is_own(parent: Any, name: str) -> bool:
        if not isinstance(parent.get(name, getlink=True), h5py.HardLink):
            return False
        return not any(getattr(parent[name], way, None) for way in ("external", "is_virtual"))

    body = memoryview(content)[:-_SEAL_SIZE]
    seal = _SEAL.fullmatch(content[-_SEAL_SIZE:])
    if seal is None:
        raise ValueError("it is cut short, or another program wrote it")
    check_version(int(seal[1]))
    if hashlib.sha256(body).hexdigest().encode() != seal[2]:
        raise ValueError("its checksum is wrong")
    with h5py.File(io.BytesIO(content), "r") as file:
        names, size = list(file), 0
        groups = [file[name] for name in names if is_own(file, name)]
        for parent in file, *groups:
            for name in parent:
                if not is_own(parent, name):
                    raise ValueError("it points to other files")
                size += getattr(parent[name], "nbytes", 0)
        if size > 4 * len(content) + 2**20:  # nothing is compressed
            raise ValueError("its arrays are too large for a file of its size")
    return {
        name: xr.load_dataset(io.BytesIO(content), group=name, engine="h5netcdf") for name in names
    }
