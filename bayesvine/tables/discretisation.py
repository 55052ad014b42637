"""Which values of a column have a probability of their own, and the cell that each stands for."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from ..numerics.intervals import Intervals
from ..support.arrays import Floats
from ..support.checks import check_choice

KINDS = ("continuous", "atom", "levels", "counts", "rounded")


@dataclass(frozen=True)
class Discretisation:
    """How finely a column's values are told apart. A *step* is the cell of one such value.

    Attributes
    ----------
    kind
        No value is a step; only ``origin`` is; every value is; every whole number is; or all that
        rounds to ``origin`` plus a multiple of ``width`` is.
    """

    kind: Literal["continuous", "atom", "levels", "counts", "rounded"] = "continuous"
    origin: float = 0.0
    width: float = 0.0

    def __post_init__(self) -> None:
        check_choice(self.kind, "discretisation", KINDS)

    @classmethod
    def rounding(cls, cells: Intervals) -> "Discretisation":
        """Find the coarsest grid that holds every value of a column."""
        values = np.unique(cells.upper[cells.exact])
        if len(values) < 2:  # only then do the limits of censoring count
            values = np.unique(cells.typical())
        if (width := _grid_width(values)) is None:
            raise ValueError(
                "It is discrete, but its values lie on no evenly spaced grid, so a continuous "
                "margin cannot give each a step. Give it the margin 'ranks', or round it."
            )
        return cls("rounded", float(values[0]), width)

    @property
    def stepped(self) -> bool:
        """Whether any value is a step."""
        return self.kind != "continuous"

    @property
    def has_levels(self) -> bool:
        """Whether its steps are the values that the data had, wherever those lie."""
        return self.kind == "levels"

    @property
    def spacing(self) -> float:
        """The distance between its steps, if they lie on a grid; or else 0."""
        return 1.0 if self.kind == "counts" else self.width

    def top_below(self, x: Floats) -> Floats:
        """Return the end of all that is observed as at most ``x``."""
        return self.cells(x - (0.5 - 1e-9) * self.width).upper if self.width else x

    def _before(self, x: Floats) -> Floats:
        match self.kind:
            case "atom":
                return np.where(x == self.origin, np.nextafter(x, -np.inf), x)
            case "levels":
                return np.nextafter(x, -np.inf)
            case "counts":
                return np.ceil(x) - 1
        return x - 0.5 * self.width

    def nearest(self, x: Floats) -> Floats:
        """Return the value that is observed in place of each."""
        if self.kind != "rounded":
            return x
        # So that three steps of 0.1 are the 0.3 that a user would write.
        digits = 9 - math.floor(math.log10(self.width))
        return np.round(self.origin + self.width * np.round((x - self.origin) / self.width), digits)

    def cells(self, x: Floats) -> Intervals:
        """Return the cell into which each value falls."""
        if self.kind == "rounded":
            x = self.origin + self.width * np.round((x - self.origin) / self.width)
        return Intervals(self._before(x), x + 0.5 * self.width)

    def widened(self, limits: Intervals, above: NDArray[np.bool_] | bool = False) -> Intervals:
        """Turn closed ranges into cells. One that lies ``above`` its lower limit excludes it."""
        half = 0.5 * self.width
        return Intervals(
            np.where(above, limits.lower + half, self._before(limits.lower)), limits.upper + half
        )

    def extremes(self, cells: Intervals) -> tuple[Floats, Floats]:
        """Return the least and the greatest value that can be observed in each cell."""
        if self.kind == "rounded":
            half = 0.5 * self.width
            return self.nearest(cells.lower + half), self.nearest(cells.upper - half)
        least = np.nextafter(cells.lower, np.inf)
        return np.floor(cells.lower) + 1 if self.kind == "counts" else least, cells.upper

    def hidden(self, cells: Intervals) -> NDArray[np.bool_]:
        """Tell which cells are missing or censored: neither exact nor one step."""
        with np.errstate(invalid="ignore"):
            if self.kind == "rounded":
                return ~(cells.upper - cells.lower < 1.5 * self.width)
            single = np.isfinite(cells.upper) & (cells.lower == self._before(cells.upper))
        return ~(cells.exact | single)


def _grid_width(values: Floats) -> float | None:
    """Return the greatest common divisor of the gaps between sorted values, up to their noise."""
    size, gaps = np.abs(values).max(), np.diff(values)
    with np.errstate(over="ignore"):
        single = (values == values.astype(np.float32)).all() and (values % 2**-6).any()
    noise = size * (2.5e-7 if single else 1e-13 if (values % 1).any() else 0.0)
    if not (gaps > noise).any():
        return None
    widths = list(gaps[gaps > noise].min() / np.arange(1, 101))
    # Sparse values may lie further apart than that, on a grid of decimals.
    for unit in 10.0 ** -np.arange(16):
        if size < 1e10 * unit and np.abs(gaps - unit * np.rint(gaps / unit)).max() <= noise:
            widths.append(unit * np.gcd.reduce(np.rint(gaps / unit).astype(np.int64)))
            break
    for rough in widths:
        places = np.cumulative_sum(np.rint(gaps / rough), include_initial=True)
        width = (values[-1] - values[0]) / places[-1]
        error = np.abs(values - values[0] - width * places).max()
        if error <= min(max(noise, 1e-5 * width), 0.01 * width):
            short = (float(f"{width:.{digits}g}") for digits in range(1, 18))
            return next(w for w in short if abs(w - width) * places[-1] <= noise)
    return None
