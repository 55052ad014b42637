"""A correlation matrix of any size."""

from collections.abc import Hashable, Sequence

import numpy as np
from matplotlib.axes import Axes
from scipy.cluster import hierarchy

from ..support.arrays import Floats
from .style import axes, label

_MOST_NAMED = 40


def draw_correlations(matrix: Floats, names: Sequence[Hashable]) -> Axes:
    """Draw it in the order of a clustering, with as many names as can be read."""
    distances = 1 - matrix[np.triu_indices(len(matrix), 1)]
    order = hierarchy.leaves_list(hierarchy.linkage(distances, "average"))
    shown, ax = matrix[np.ix_(order, order)], axes(None, 6.4, 5.4)
    np.fill_diagonal(shown, np.nan)
    reach = np.nanquantile(np.abs(shown), 0.995) or 1.0
    image = ax.imshow(shown, "RdBu", vmin=-reach, vmax=reach, interpolation="nearest")
    ax.figure.colorbar(image, ax=ax, shrink=0.7, label="Correlation", extend="both")
    step = -(-len(order) // _MOST_NAMED)
    ax.set_yticks(range(0, len(order), step), [label(names[k]) for k in order[::step]], fontsize=7)
    ax.set(xticks=[], xlabel="The same columns" + f"; one in {step} is named" * (step > 1))
    ax.grid(False)
    return ax
