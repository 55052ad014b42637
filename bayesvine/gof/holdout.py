"""A quick check of a fit's kind of copula on held-out rows, which needs no PyMC."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd
from scipy import special

from ..compiler.scales import Scale
from ..copulas import Student
from ..fits.fit import Fit, mixture_of
from ..fits.vine_average import VineAverage, rules_of
from ..inference.averaging.building import AveragingOptions, averaged
from ..likelihood.model_spec import ModelSpec
from ..likelihood.processes.base import Dependence
from ..likelihood.processes.dynamic.preparation import recursive_copula
from ..likelihood.processes.dynamic.recursive import Recursive
from ..likelihood.processes.dynamic.settings import Dynamic
from ..likelihood.rows import row_likelihood
from ..multivariate.copula import estimated
from ..prediction.fit_mixture import FitMixture
from ..prediction.model_draws import ModelDraws
from ..support.arrays import Floats
from ..support.messages import collecting
from ..tables.frames import Table
from ..vines.markov import MarkovVine, select_markov
from ..vines.selection.select import select
from ..vines.sequential_fit import EdgeScorer
from ..vines.vine import Vine, vine_spec
from .validation import score_table

OURS = "this model"
_FEWEST = 10  # held-out rows
_MOST_DCC = 30  # variables; its cost grows with their cube
_NUS = (2.5, 3.2, 4, 5, 6.5, 8.5, 11, 15, 22, 40, 200)
_ELSEWHERE = "bayesvine.cross_validate scores any model on held-out rows."


class HeldOut(NamedTuple):
    """The scores and how they were made; or None, and why there are none."""

    table: pd.DataFrame | None
    account: str


def held_out(fit: Fit) -> HeldOut:
    """Score the fit's kind of copula beside a Student copula and independence."""
    mixture = mixture_of(fit)
    whole, n = mixture.top_component.model, len(mixture.data.values)
    mixed = len(mixture.components) > 1 and not isinstance(fit, VineAverage)
    moving = isinstance(whole.dependence, Recursive)
    if mixed or (whole.dependence.specification and not moving):
        kind = "an average of fits" if mixed else "dependence that varies"
        return HeldOut(None, f"The report does not refit {kind}. {_ELSEWHERE}")
    lags, rows = whole.dependence.lags, np.arange(n)
    order = rows if whole.in_time else np.random.default_rng(0).permutation(n)
    train, test = np.sort(order[: n - n // 4]), np.sort(order[n - n // 4 - lags :])
    if len(mixture.columns) > 2:  # such rows would need integrals
        test = test[~whole.margins.hidden[test].any(axis=1)]
    if len(test) - lags < _FEWEST:
        return HeldOut(None, f"There are too few complete rows to hold a quarter out. {_ELSEWHERE}")
    known, new = _part(whole, train), _part(whole, test)
    exact = bool(whole.margins.cells.exact.all())
    rival = "a Student copula" if exact else "a Student vine"
    try:
        with collecting():
            if moving:
                scores = _dynamic_scores(known, whole)
            else:
                scores = {OURS: _scores(_refitted(fit, known), new)}
            if len(mixture.columns) > 1:
                rivals = _student(_unlagged(known), exact)
                scores[rival] = _scores(rivals, _unlagged(new))[lags:]
    except ValueError as error:
        return HeldOut(None, f"The model cannot be refitted to three quarters of the rows. {error}")
    scores["independence"] = np.zeros(len(test) - lags)
    which = "the last" if whole.in_time else "a random"
    chosen = " A vine's trees and families were chosen again." * isinstance(fit.copula, Vine)
    return HeldOut(
        score_table(scores, whole.in_time),
        f"The score is the copula's mean log-density, and higher is better. Each copula was fitted "
        f"without {which} quarter of the rows, under this fit's margins.{chosen}",
    )


def _part(model: ModelSpec, rows: Any) -> ModelSpec:
    margins, lags, weights = model.margins, model.dependence.lags, model.given_weights
    return replace(
        model,
        data=model.data.take(rows),
        margins=margins.with_cells(margins.cells[rows], margins.log_odds[rows]),
        given_weights=None if weights is None else weights[rows[lags:] - lags],
    )


def _unlagged(model: ModelSpec) -> ModelSpec:
    if model.dependence.static:
        return model
    copula = Student(variables=model.data.columns)
    return ModelSpec(copula, model.data, model.margins, Dependence())


def _single(model: ModelSpec, copula: Any) -> FitMixture:
    model = replace(model, copula=copula)
    return FitMixture([ModelDraws(model, model.start[None])])


def _student(known: ModelSpec, exact: bool) -> FitMixture:
    u = known.copula_data()
    if not exact:
        return _single(known, select(u, ["gaussian", "student"], progress=False))
    options = (Student(_correlation(u.values, nu), nu, variables=u.columns) for nu in _NUS)
    return _single(known, max(options, key=lambda copula: copula.loglik(u.values)))


def _correlation(u: Floats, nu: float) -> Floats:
    """Estimate a Student copula's matrix by EM, which stays quick with many variables."""
    t, (n, d) = special.stdtrit(nu, u), u.shape
    weights = np.ones(n)
    for _ in range(12):
        scatter = (t.T * weights) @ t / n
        scatter += 1e-9 * np.trace(scatter) * np.eye(d)
        weights = (nu + d) / (nu + np.sum(t * np.linalg.solve(scatter, t.T).T, axis=1))
    sd = np.sqrt(scatter.diagonal())
    return 0.5 * (scatter + scatter.T) / np.outer(sd, sd)


def _refitted(fit: Fit, known: ModelSpec) -> FitMixture:
    if isinstance(fit, VineAverage):
        return mixture_of(
            averaged(known, rules_of(fit), AveragingOptions(), np.random.default_rng(0))
        )
    vine, u = fit.copula, known.copula_data()
    if not isinstance(vine, Vine):
        return _single(known, estimated(vine, u.values))
    options = _selection(vine, known)
    if not isinstance(vine, MarkovVine):
        return _single(known, select(u, **options))
    series = Table(known.margins.scores(Scale.UNIFORM), known.data.columns)
    return _single(known, select_markov(series, vine.lags, vine.stationary, **options))


def _selection(vine: Vine, known: ModelSpec) -> dict[str, Any]:
    """Return the arguments of `select` that could have chosen a vine."""
    used = {
        rotated.family.name: rotated.family for rotated in vine_spec(vine).wiring.rotated_families
    }
    return {
        "families": ["kernel" if name == "kernel" else family for name, family in used.items()]
        or "independence",
        "truncation": vine.structure.truncation,
        "weights": known.given_weights,
        "progress": False,
    }


def _dynamic_scores(known: ModelSpec, whole: ModelSpec) -> dict[str, Floats]:
    """Score the rows after the known ones, under the dynamic copula and under Student's DCC."""
    assert isinstance(whole.dependence, Recursive)
    u, own, found = known.copula_data(), whole.copula, {}
    models = {OURS: (None if isinstance(own, Vine) else own, whole.dependence.settings)}
    if not isinstance(own, Student) and own.dim <= _MOST_DCC:
        models["a Student DCC"] = Student(variables=u.columns), Dynamic()

    def chosen(scorer: EdgeScorer) -> Vine:
        return select(u, **_selection(cast(Vine, own), known), _scorer=scorer)

    for name, (copula, settings) in models.items():
        copula, moving = recursive_copula(copula, settings, u, known.case_weights, chosen)
        theta = moving.parameters(copula.parameters, moving.first)
        terms = moving.spec.logpdf_program(Scale.LOGIT)(whole.margins.log_odds.upper, theta)
        found[name] = terms[len(u.values) :, 0]
    return found


def _scores(mixture: FitMixture, new: ModelSpec) -> Floats:
    def scores(one: ModelDraws, draws: np.ndarray) -> Iterator[Floats]:
        spec, thetas = one.model.copula_spec.transition, one.part("theta", draws)
        rows = row_likelihood(spec, new.dependence, new.margins, thetas[0])
        return (rows.pointwise(new.margins.log_odds, theta) for theta in thetas)

    return mixture.log_mean(scores)
