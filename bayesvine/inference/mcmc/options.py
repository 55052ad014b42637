"""What a user asks of `Model.sample`, checked."""

import math
from dataclasses import dataclass
from typing import Any

from ...support.checks import check_choice, check_count
from ...support.messages import unused


class _Unchosen(str):
    """A default that reads as its value, but can be told from the same value passed by a user."""


NUTS = _Unchosen("nuts")
MOST_DRAWS = 5000


@dataclass(frozen=True)
class SamplerOptions:
    """How to sample.

    Attributes
    ----------
    method
        None leaves the choice to the library.
    draws
        In each chain; None for as many as convergence needs, up to the two limits.
    """

    method: str | None
    draws: int | None
    chains: int
    tune: int | None
    target_accept: float | None
    max_draws: int
    max_seconds: float | None

    @classmethod
    def read(cls, method: str, draws: Any, chains: int, **given: Any) -> "SamplerOptions":
        """Check the arguments, and say which of them have no effect."""
        chosen = check_choice(method, "method", ["nuts", "hmc", "laplace"])
        if isinstance(draws, str):
            check_choice(draws, "draws", ["auto"])
            if chosen == "laplace":
                raise ValueError(
                    "method='laplace' has no chains to run until they converge. Pass a number of "
                    "draws, or leave method out."
                )
        draws = None if isinstance(draws, str) else check_count(draws, "draws", 10)
        tuned = [name for name in ("tune", "target_accept") if given[name] is not None]
        for name in tuned * (chosen != "nuts"):
            unused(name, f"with method={chosen!r}")
        for name in "max_draws", "max_seconds":
            if draws is not None and given[name] is not None:
                unused(name, "with a fixed number of draws")
        if not (given["max_seconds"] is None or given["max_seconds"] > 0):
            raise ValueError(f"max_seconds is {given['max_seconds']}. Pass a positive number.")
        if draws is not None:
            given["max_seconds"] = None
        most = MOST_DRAWS if given["max_draws"] is None else given["max_draws"]
        given["max_draws"] = check_count(most, "max_draws", 10)
        free = method is NUTS and draws is None and not tuned
        return cls(None if free else f"{chosen}", draws, check_count(chains, "chains", 1), **given)

    def evaluations(self, warm_up: int, hard: bool) -> float:
        """Guess how often the density will be needed; ``hard`` posteriors need long paths."""
        if self.draws is None:
            return math.inf
        if self.method == "laplace":
            return self.chains * self.draws
        return self.chains * (self.draws + warm_up) * (30 if hard else 8)
