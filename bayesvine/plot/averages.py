"""What an average of vines is sure of."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure

from ..fits.vine_average import VineAverage
from .style import axes, label, parameter_label
from .threads import one_at_a_time

_MOST_PAIRS = 40


@one_at_a_time
def edges(fit: VineAverage) -> Figure:
    """Draw each pair's probability of being a first-tree edge, beside that of each family.

    Parameters
    ----------
    fit : VineAverage
        The result of `Model.average_vines`. The families are shown for its 40 surest pairs, and
        the trees for the 40 variables that have the surest edges.

    Returns
    -------
    Figure
    """
    if not isinstance(fit, VineAverage):
        raise TypeError("Pass the result of Model.average_vines. For one vine, use plot.trees.")
    pairs, families = fit.edge_probabilities(), fit.family_probabilities().iloc[:_MOST_PAIRS]
    if len(pairs) > _MOST_PAIRS:
        surest = np.argsort(-pairs.to_numpy().max(axis=1), kind="stable")[:_MOST_PAIRS]
        pairs = pairs.iloc[np.sort(surest), np.sort(surest)]
    height = min(max(0.22 * max(len(pairs), len(families)) + 2, 4), 11)
    figure, (left, right) = plt.subplots(1, 2, figsize=(12, height), layout="constrained")
    shown = np.where(np.tri(len(pairs), k=-1), pairs, np.nan)[1:, :-1]
    names = [label(name, 20) for name in pairs.index]
    image = _panel(left, shown, names[1:], names[:-1], "In the first tree", "equal")
    if len(families):
        rows = [parameter_label(name, 40) for name in families.index]
        _panel(right, families.to_numpy(), rows, list(families), "Its family there", "auto")
    figure.colorbar(image, ax=right, label="Probability", shrink=0.6)
    return figure


def _panel(
    ax: Any, values: Any, rows: list[str], columns: list[str], title: str, aspect: Any
) -> Any:
    image = axes(ax, 0, 0).imshow(values, cmap="Blues", vmin=0, vmax=1, aspect=aspect)
    size = min(9, 300 / len(rows))
    ax.set_yticks(range(len(rows)), rows, fontsize=size)
    ax.set_xticks(range(len(columns)), columns, rotation=90, fontsize=size)
    ax.set_title(title, loc="left", fontsize=10)
    for i, j in np.argwhere(values >= 0.05) if len(columns) <= 15 else ():
        colour = "white" if values[i, j] > 0.6 else "black"
        ax.text(j, i, f"{values[i, j]:.2f}", ha="center", va="center", fontsize=7, color=colour)
    return image
