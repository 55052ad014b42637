"""Pictures, through Matplotlib. Each function returns its axes, or a figure of several."""

from .averages import edges
from .edgewise import chi_plot, k_plot, lambda_plot
from .estimates import edge_tau, intervals, ranks, rolling, trace
from .outlines import nested, trees
from .risk import backtest, loss
from .scatter import pairs

__all__ = [
    "backtest",
    "chi_plot",
    "edge_tau",
    "edges",
    "intervals",
    "k_plot",
    "lambda_plot",
    "loss",
    "nested",
    "pairs",
    "ranks",
    "rolling",
    "trace",
    "trees",
]
