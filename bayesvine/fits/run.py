"""What a sampler returned, and whether it can be trusted."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr

from ..support.arrays import Floats
from ..support.arviz_compat import PARETO_LIMIT
from ..support.display import counted
from .diagnostics import diagnose

R_HAT_LIMIT, ESS_LIMIT = 1.01, 400


@dataclass(frozen=True, eq=False)
class PriorSample:
    """What a posterior keeps of its prior. Calling it returns it, as what makes one would.

    Attributes
    ----------
    draws
        Rows of the parameters; none, if the prior cannot be drawn from.
    log_densities
        That of each variable and potential, at the posterior's raw draws by chain.
    """

    draws: Floats
    log_densities: dict[str, Floats]

    def __call__(self) -> PriorSample:
        return self


@dataclass(frozen=True, eq=False)
class Run:
    """The draws before calibration.

    Attributes
    ----------
    method : {"nuts", "hmc", "laplace", "bootstrap", "prior"}
        Where they come from.
    groups
        The sampler's output, as ArviZ groups it.
    chains, names
        The parameters by chain and draw, and their labels.
    """

    method: str
    groups: dict[str, xr.Dataset]
    chains: Floats
    names: list[str]

    @property
    def flat(self) -> Floats:
        """A row for each draw, chain after chain."""
        return self.chains.reshape(self.chains.shape[0] * self.chains.shape[1], len(self.names))

    @property
    def markov(self) -> bool:
        """Whether the draws are those of Markov chains."""
        return self.method in ("nuts", "hmc")

    @property
    def stopped(self) -> str | None:
        """Why a run of no fixed length ended: ``"converged"``, or the limit that it reached."""
        return self.groups["sample_stats"].attrs.get("stopped") if self.markov else None

    @property
    def divergences(self) -> int:
        """The number of divergent transitions after warm-up."""
        return int(self.groups["sample_stats"]["diverging"].sum()) if self.markov else 0

    @property
    def pareto_k(self) -> float | None:
        """The tail shape of the Laplace approximation's importance weights."""
        k = self.groups["sample_stats"].attrs.get("pareto_k") if self.method == "laplace" else None
        return None if k is None else float(k)  # it is text in some files that were saved twice

    @property
    def missed(self) -> list[str]:
        """What to say of a mode that a search from dispersed starts found outside the draws."""
        own = self.groups.get("sample_stats", xr.Dataset()).attrs
        if "missed_share" not in own:
            return []
        return [
            f"The draws miss another mode, where {self.names[int(own['missed_parameter'])]} is "
            f"{own['missed_value']:.3g}, which holds about {own['missed_share']:.0%} of the "
            "posterior. More draws will not help. Check the margins, try other families, or state "
            "a prior that allows only one of the modes."
        ]

    @cached_property
    def diagnostics(self) -> dict[str, Floats]:
        """Each parameter's bulk ESS and R-hat, and its tail ESS if the run was to reach one."""
        chains, size = self.chains, len(self.names)
        if not (self.markov and size):
            stats = self.groups.get("sample_stats", xr.Dataset())
            ess = stats.attrs.get("importance_ess", len(self.flat))
            return {"ess_bulk": np.full(size, float(ess)), "r_hat": np.full(size, np.nan)}
        found = diagnose(chains)
        return found if self.stopped else {name: found[name] for name in ("ess_bulk", "r_hat")}

    def warnings(self) -> list[str]:
        """Say why the draws cannot be trusted, if they cannot."""
        names, found, r_hat = self.names, self.missed, self.diagnostics["r_hat"]
        if self.groups.get("sample_stats", xr.Dataset()).attrs.get("unsettled"):
            found.append("The search for the estimate did not converge, so do not rely on it.")
        if self.pareto_k is not None and not self.pareto_k <= PARETO_LIMIT:
            return [
                *found,
                "The Laplace approximation is poor: Pareto k is "
                f"{_beyond(self.pareto_k, PARETO_LIMIT, 2)}, above {PARETO_LIMIT}, so its draws "
                "are left uncorrected. Use method='nuts'.",
            ]
        if self.method == "prior" or not names:
            return []
        more = "" if self.stopped else " Raise draws=."
        if self.markov and not r_hat.max() <= R_HAT_LIMIT:
            remedy = more.replace("=.", "= and tune=.") if self.method == "nuts" else more
            found.append(
                f"The chains have not converged: R-hat is {_beyond(r_hat.max(), R_HAT_LIMIT, 3)} "
                f"for {names[r_hat.argmax()]}, above {R_HAT_LIMIT}.{remedy}"
            )
        for kind in "bulk", "tail":
            if (
                ess := self.diagnostics.get(f"ess_{kind}")
            ) is not None and not ess.min() >= ESS_LIMIT:
                found.append(
                    f"The {kind} effective sample size (ESS) is {_beyond(ess.min(), ESS_LIMIT, 0)} "
                    f"for {names[ess.argmin()]}, below {ESS_LIMIT}.{more}"
                )
        if self.stopped not in (None, "converged"):
            found.append(
                f"Sampling stopped at its budget, {self.stopped}, before it had converged. Raise "
                "that, or use simpler families or fewer trees."
            )
        if self.divergences:
            remedy = (
                "Raise target_accept= toward 0.99" if self.method == "nuts" else "Use method='nuts'"
            )
            found.append(
                f"The sampler had {counted(self.divergences, 'divergence')}, so part of the "
                f"posterior may be missing. {remedy}, or use simpler families or fewer trees."
            )
        return found

    def health(self) -> str:
        """Sum the diagnostics up in a line."""
        ess, r_hat = self.diagnostics["ess_bulk"], self.diagnostics["r_hat"]
        if not len(ess):
            return "There are no parameters."
        if self.method == "laplace":
            return (
                f"Laplace approximation: Pareto k {self.pareto_k:.2f}, importance ESS {ess[0]:.0f}"
            )
        if self.method == "bootstrap":
            return f"Bayesian bootstrap: {counted(ess[0], 'independent draw')}"
        tail = f" and tail ESS {self.diagnostics['ess_tail'].min():.0f}" if self.stopped else ""
        return (
            f"Largest R-hat {r_hat.max():.3f}, smallest bulk ESS {ess.min():.0f}{tail}, "
            f"{counted(self.divergences, 'divergence')}"
        )


def _beyond(value: float, limit: float, digits: int) -> str:
    """Write a value that has passed a limit, with enough digits to tell the two apart."""
    while digits < 8 and float(f"{value:.{digits}f}") == limit:
        digits += 1
    return f"{value:.{digits}f}"


def by_draw(values: Floats, last: str) -> xr.Dataset:
    """Label an array by chain, draw and one more dimension."""
    dims = "chain", "draw", last
    coords = {dim: np.arange(size) for dim, size in zip(dims, values.shape, strict=True)}
    return xr.Dataset({"x": (dims, values)}, coords)
