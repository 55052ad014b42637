"""A pair's measures under a fit, or under a mixture, where they are not the mean of the fits'."""

from collections.abc import Callable, Hashable

import numpy as np
import pandas as pd

from ..numerics.random import Seed, apportioned
from ..support.arrays import Floats
from ..support.messages import ConvergenceWarning, warn
from ..tables.frames import listed
from .fit_mixture import FEW, FitMixture, equal_tails
from .measures import SHALLOWEST, pair_measures, sample_measures
from .model_draws import ModelDraws

_MEASURES = ["tau", "lower_tail", "upper_tail"]
_POINTS = 2**17  # for each member
_PROBES = np.linspace([0.01, 0.01], 0.99, 25)


def dependence_table(
    mixture: FitMixture,
    pair: tuple[Hashable, Hashable],
    level: float,
    prob: float,
    seed: Seed,
    sampled: Floats | None,
) -> pd.DataFrame:
    """Return tau and both tails; see `Fit.dependence`. An estimate passes ``sampled`` thetas."""
    precise = len(mixture.components) <= FEW
    if sampled is not None:
        top = mixture.top_component
        first, second = top.model.variables_for(pair, "dependence")
        theta = np.vstack([top.copula.parameters, sampled])
        found = pair_measures(top.copula, theta, (first, second), level, seed, precise)
        lower, upper = equal_tails(found[1:], prob)
        # Where only parameters without a standard error move a measure, it has no interval.
        held = len(top.copula.parameters) and (np.ptp(sampled, axis=0) == 0).any()
        ends = np.where(held & (lower == upper), np.nan, [lower, upper])
        return pd.DataFrame({"estimate": found[0], "lower": ends[0], "upper": ends[1]}, _MEASURES)
    columns = mixture.describe(
        lambda one, k: one.pair_measures(pair, k, level, seed, precise), 400, prob
    )
    table = pd.DataFrame(columns, _MEASURES)
    # The interval stays that of the members' own values: it says which of them are likely.
    effect = _pooling_effect(mixture, pair, level, seed)
    table.iloc[:, 0] = np.clip(table.iloc[:, 0] + effect, [-1, 0, 0], 1)
    return table


def _pooling_effect(
    mixture: FitMixture, pair: tuple[Hashable, Hashable], level: float, seed: Seed
) -> Floats:
    """Return what pooling adds to the mean of the members' measures, from rows of each.

    Under equal margins a tail is linear in the mixture, but tau is not.
    """
    members, shares = zip(*mixture.members, strict=True)
    if len(members) == 1:
        return np.zeros(3)
    rng, samples = np.random.default_rng(seed), []
    # What a regression leaves has no scale but the copula's.
    scale = _quantiles if not any(m.model.margins.covariate_names for m in members) else _levels
    for member in members:
        few = member.thinned(FEW)
        pairs = zip(few.components, apportioned(few.probabilities, _POINTS), strict=True)
        samples.append(np.hstack([_rows(one, pair, n, rng, scale) for one, n in pairs if n]))
    each = [sample_measures(sample, np.ones(_POINTS), level) for sample in samples]
    effect = sample_measures(np.hstack(samples), np.repeat(shares, _POINTS), level) - np.dot(
        shares, each
    )
    probes = [scale(member.top_component, pair, _PROBES) for member in members]
    if all(np.allclose(own, probes[0], rtol=1e-9, atol=0) for own in probes):
        effect[1:] = 0
    elif level < SHALLOWEST:
        effect[1:] = 0
        warn(
            f"The fits have different margins of {listed(pair)}, and the tails of their mixture "
            f"are out of reach below level {SHALLOWEST:g}. These are the means of the fits' own. "
            "Raise the level.",
            ConvergenceWarning,
        )
    return effect


def _positions(one: ModelDraws, pair: tuple[Hashable, Hashable]) -> list[int]:
    variables = one.model.copula_spec.variables
    return [variables.index(name) for name in one.model.variables_for(pair, "dependence")]


def _quantiles(one: ModelDraws, pair: tuple[Hashable, Hashable], u: Floats) -> Floats:
    margins = one.law(None).margins
    own = (margins[k % len(margins)] for k in _positions(one, pair))
    return np.column_stack([m.value(m.shock(x)) for m, x in zip(own, u.T, strict=True)])


def _levels(one: ModelDraws, pair: tuple[Hashable, Hashable], u: Floats) -> Floats:
    return u


def _rows(
    one: ModelDraws,
    pair: tuple[Hashable, Hashable],
    n: int,
    rng: np.random.Generator,
    scale: Callable[..., Floats],
) -> Floats:
    """Draw the pair at a component's centre: its values, and then its copula data."""
    u = one.copula_sample(n, rng)[:, _positions(one, pair)]
    return np.array([scale(one, pair, u), u])
