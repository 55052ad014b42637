"""Bayesian vine copulas on PyMC: MLE, MAP and NUTS from one compiled likelihood."""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

# Names load on first use, so evaluating or simulating a vine never waits for PyMC.
_HOMES = {
    "common.messages": ["ConvergenceWarning", "DataWarning"],
    "common.observations": ["log_returns", "pseudo_obs"],
    "families.pair": ["PairCopula"],
    "families.kernel": ["KernelFamily"],
    "ops.custom": ["CustomFamily"],
    "vines.structure": ["Structure"],
    "vines.vine": ["Vine"],
    "vines.selection": ["select"],
    "vines.markov": ["MarkovVine", "select_markov"],
    "inference.distributions": ["Copula"],
    "inference.joint": ["Joint"],
    "inference.model": ["Model"],
    "inference.estimate": ["Estimate"],
    "inference.posterior": ["Posterior"],
    "inference.comparison": ["average", "compare", "compare_estimates"],
    "io.loading": ["load"],
    "io.tables": ["read_table"],
    "report.writing": ["write_report"],
}
_MODULES = ["copulas", "datasets", "gof", "margins", "ops", "plot", "priors", "risk", "varying"]

__all__ = [*(name for names in _HOMES.values() for name in names), *_MODULES]


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(f".{name}", __name__)
    for home, names in _HOMES.items():
        if name in names:
            globals()[name] = getattr(import_module(f".{home}", __name__), name)
            return globals()[name]
    raise AttributeError(f"module 'bayesvine' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted([*__all__, "__version__"])
