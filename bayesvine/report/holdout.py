"""A quick check of a fit's kind of copula on held-out rows, which needs no PyMC."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd
from scipy import special

from ..averaging.building import Effort, averaged
from ..averaging.fit import VineAverage, rules_of
from ..copulas import Student
from ..dependence.base import Dependence
from ..dependence.dynamic.moving import Moving
from ..dependence.dynamic.preparation import moving_copula
from ..dependence.dynamic.settings import Dynamic
from ..fits.fit import Fit, ensemble_of
from ..gof.validation import score_table
from ..likelihood.predictor import Predictor
from ..likelihood.rows import row_likelihood
from ..multivariate.copula import estimated
from ..numerics.arrays import Floats
from ..numerics.scales import Scale
from ..predictive.component import Component
from ..predictive.ensemble import Ensemble
from ..support.messages import collecting
from ..tables.frames import Table
from ..vines.growth import Guide
from ..vines.markov import MarkovVine, select_markov
from ..vines.selection import select
from ..vines.vine import Vine, vine_form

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
    ensemble = ensemble_of(fit)
    whole, n = ensemble.leader.predictor, len(ensemble.data.values)
    mixed = len(ensemble.components) > 1 and not isinstance(fit, VineAverage)
    moving = isinstance(whole.dependence, Moving)
    if mixed or (whole.dependence.specification and not moving):
        kind = "an average of fits" if mixed else "dependence that varies"
        return HeldOut(None, f"The report does not refit {kind}. {_ELSEWHERE}")
    lags, rows = whole.dependence.lags, np.arange(n)
    order = rows if whole.in_time else np.random.default_rng(0).permutation(n)
    train, test = np.sort(order[: n - n // 4]), np.sort(order[n - n // 4 - lags :])
    if len(ensemble.columns) > 2:  # such rows would need integrals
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
            if len(ensemble.columns) > 1:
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


def _part(predictor: Predictor, rows: Any) -> Predictor:
    margins, lags, weights = predictor.margins, predictor.dependence.lags, predictor.given_weights
    return replace(
        predictor,
        data=predictor.data.take(rows),
        margins=margins.with_cells(margins.cells[rows], margins.log_odds[rows]),
        given_weights=None if weights is None else weights[rows[lags:] - lags],
    )


def _unlagged(predictor: Predictor) -> Predictor:
    if predictor.dependence.static:
        return predictor
    copula = Student(variables=predictor.data.columns)
    return Predictor(copula, predictor.data, predictor.margins, Dependence())


def _single(predictor: Predictor, copula: Any) -> Ensemble:
    predictor = replace(predictor, copula=copula)
    return Ensemble([Component(predictor, predictor.start[None])])


def _student(known: Predictor, exact: bool) -> Ensemble:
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


def _refitted(fit: Fit, known: Predictor) -> Ensemble:
    if isinstance(fit, VineAverage):
        return ensemble_of(averaged(known, rules_of(fit), Effort(), np.random.default_rng(0)))
    vine, u = fit.copula, known.copula_data()
    if not isinstance(vine, Vine):
        return _single(known, estimated(vine, u.values))
    options = _selection(vine, known)
    if not isinstance(vine, MarkovVine):
        return _single(known, select(u, **options))
    series = Table(known.margins.scores(Scale.UNIFORM), known.data.columns)
    return _single(known, select_markov(series, vine.lags, vine.stationary, **options))


def _selection(vine: Vine, known: Predictor) -> dict[str, Any]:
    """Return the arguments of `select` that could have chosen a vine."""
    used = {form.family.name: form.family for form in vine_form(vine).wiring.forms}
    return {
        "families": ["kernel" if name == "kernel" else family for name, family in used.items()]
        or "independence",
        "truncation": vine.structure.truncation,
        "weights": known.given_weights,
        "progress": False,
    }


def _dynamic_scores(known: Predictor, whole: Predictor) -> dict[str, Floats]:
    """Score the rows after the known ones, under the dynamic copula and under Student's DCC."""
    assert isinstance(whole.dependence, Moving)
    u, own, found = known.copula_data(), whole.copula, {}
    models = {OURS: (None if isinstance(own, Vine) else own, whole.dependence.settings)}
    if not isinstance(own, Student) and own.dim <= _MOST_DCC:
        models["a Student DCC"] = Student(variables=u.columns), Dynamic()

    def chosen(guide: Guide) -> Vine:
        return select(u, **_selection(cast(Vine, own), known), _guide=guide)

    for name, (copula, settings) in models.items():
        copula, moving = moving_copula(copula, settings, u, known.case_weights, chosen)
        theta = moving.parameters(copula.parameters, moving.first)
        terms = moving.form.logpdf_program(Scale.LOGIT)(whole.margins.log_odds.upper, theta)
        found[name] = terms[len(u.values) :, 0]
    return found


def _scores(ensemble: Ensemble, new: Predictor) -> Floats:
    def scores(one: Component, draws: np.ndarray) -> Iterator[Floats]:
        form, thetas = one.predictor.form.transition, one.part("theta", draws)
        rows = row_likelihood(form, new.dependence, new.margins, thetas[0])
        return (rows.pointwise(new.margins.log_odds, theta) for theta in thetas)

    return ensemble.log_mean(scores)
