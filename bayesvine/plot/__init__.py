"""Pictures, through Matplotlib. Each function returns its figure, or its axes if it has one pair."""

from .estimates import intervals, ranks, rolling, trace
from .outlines import nested, trees
from .risk import backtest, loss
from .scatter import pairs

__all__ = ["backtest", "intervals", "loss", "nested", "pairs", "ranks", "rolling", "trace", "trees"]
