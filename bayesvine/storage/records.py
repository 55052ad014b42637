"""The parts of a saved fit, and the one array that holds all their numbers."""

from typing import Any, NamedTuple

import numpy as np

from ..support.arrays import Floats


class Record(NamedTuple):
    """What JSON can hold, with arrays and other records anywhere inside it.

    Attributes
    ----------
    version
        The oldest format that can hold this part.
    """

    content: dict[str, Any]
    version: int = 1


class Packer:
    """Replaces each array by its ``start`` and ``shape`` among all the numbers."""

    def __init__(self) -> None:
        self.arrays: list[Floats] = []
        self.size, self.version = 0, 1

    def pack(self, value: Any) -> Any:
        """Return plain JSON."""
        if isinstance(value, Record):
            self.version = max(self.version, value.version)
            return self.pack(value.content)
        if isinstance(value, np.ndarray):
            self.arrays.append(value.astype(float).ravel())
            self.size += value.size
            return {"start": self.size - value.size, "shape": value.shape}
        if isinstance(value, dict):
            return {name: self.pack(item) for name, item in value.items()}
        return list(map(self.pack, value)) if isinstance(value, list) else value


def unpack(numbers: Floats, entry: dict[str, Any]) -> Floats:
    """Return an array that `Packer` replaced."""
    start, shape = entry["start"], entry["shape"]
    return numbers[start:][: int(np.prod(shape))].reshape(shape)
