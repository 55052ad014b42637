"""Is the copula the right one? Tests, distances, and contests among candidates."""

from .bootstrap import bootstrap_test
from .contests import contest, fischer_candidates
from .likelihood import clarke, likelihood_ratio, vuong, white
from .predictive import predictive_check
from .rosenblatt import distances, search_vines
from .series import engle, ljung_box

__all__ = [
    "bootstrap_test",
    "clarke",
    "contest",
    "distances",
    "engle",
    "fischer_candidates",
    "likelihood_ratio",
    "ljung_box",
    "predictive_check",
    "search_vines",
    "vuong",
    "white",
]
