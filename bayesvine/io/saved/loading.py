"""Open whatever was saved."""

from typing import Any

from ...storage.documents import NewerFileError, check_version
from ...storage.files import PathLike, existing, read_json, understanding
from ...support.filters import keeping_filters
from ...vines.exchange import vinecopulib
from ...vines.vine import Vine
from .copulas import decode_copula

_NETCDF, _MOST_BYTES = b"\x89HDF", 2**32


@keeping_filters
def load(path: PathLike) -> Any:
    """Open a copula or a fit that ``save`` wrote, or a vine that pyvinecopulib wrote as JSON.

    No code is run from the file.

    Parameters
    ----------
    path : path
        The file, whose kind is told from its content.

    Returns
    -------
    copula or fit
        A fit simulates and forecasts the same numbers as the one that was saved.
    """
    file = existing(path, _MOST_BYTES)
    with file.open("rb") as opened:
        is_fit = opened.read(len(_NETCDF)) == _NETCDF
    document = {} if is_fit else read_json(path)
    try:
        with understanding(str(path), "a saved fit" if is_fit else "a saved copula"):
            if is_fit:
                from .fits import load_fit  # a copula needs none of what this imports

                return load_fit(file.read_bytes())
            if "pair copulas" in document:
                return Vine(*vinecopulib.decode(document, None))
            if document["format"] != "bayesvine":
                raise ValueError(f"its format is {document['format']!r:.40}")
            check_version(document["version"])
            return decode_copula(document["copula"])
    except NewerFileError as error:
        raise ValueError(f"{path} {error}") from None
