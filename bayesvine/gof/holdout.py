"""A quick check of a fit's kind of copula on held-out rows, which needs no PyMC."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial, singledispatch
from typing import NamedTuple, cast

import numpy as np
import pandas as pd
from scipy import special

from ..compiler.scales import Scale
from ..copulas import FactorStudent, Student
from ..copulas.elliptical_specs import StudentSpec
from ..copulas.factor.copula import MOST
from ..fits.classes import ClassFit
from ..fits.fit import Fit, mixture_of
from ..fits.vine_average import VineAverage, rules_of
from ..inference.averaging.allowed import AveragingRules
from ..inference.averaging.building import AveragingOptions, averaged
from ..likelihood.margins import ObservedRows
from ..likelihood.model_spec import ModelSpec
from ..likelihood.processes.base import Dependence
from ..likelihood.processes.dynamic.preparation import recursive_copula
from ..likelihood.processes.dynamic.recursive import Moving
from ..likelihood.processes.dynamic.settings import Dynamic
from ..likelihood.rows import row_likelihood
from ..multivariate.copula import BaseCopula, estimated, spec_of
from ..prediction.fit_mixture import FitMixture
from ..prediction.model_draws import ModelDraws
from ..support.arrays import Floats
from ..support.messages import collecting
from ..tables.cells import copula_table
from ..tables.frames import Table
from ..vines.selection.markov import select_lagged
from ..vines.selection.options import SelectionOptions
from ..vines.selection.select import select, select_vine
from ..vines.sequential_fit import EdgeScorer
from ..vines.vine import Vine, vine_spec
from .validation import score_table

OURS = "this model"
_FEWEST = 10  # held-out rows
_MOST_OPTIMISED = 30  # variables of a Student copula or DCC; the cost grows with their cube
_MOST_ROUGH = 100
_ELSEWHERE = "bayesvine.cross_validate scores any model on held-out rows."


class HeldOut(NamedTuple):
    """The scores and how they were made; or None, and why there are none."""

    table: pd.DataFrame | None
    account: str


def held_out(fit: Fit) -> HeldOut:
    """Score the fit's kind of copula beside a Student copula and independence."""
    mixture = mixture_of(fit)
    whole, n = mixture.model, len(mixture.table.values)
    mixed = len(mixture.components) > 1 and not isinstance(fit, VineAverage)
    if mixed or isinstance(fit, ClassFit) or whole.covariates.fitted is not None:
        kind = "an average of fits" if mixed else "a model with covariates"
        kind = "a model with groups" if isinstance(fit, ClassFit) else kind
        return HeldOut(None, f"The report does not refit {kind}. {_ELSEWHERE}")
    lags, rows = whole.dependence.lags, np.arange(n)
    order = rows if whole.in_time else np.random.default_rng(0).permutation(n)
    train, test = np.sort(order[: n - n // 4]), np.sort(order[n - n // 4 - lags :])
    if len(mixture.columns) > 2:  # such rows would need integrals
        test = test[~whole.data.hidden[test].any(axis=1)]
    if len(test) - lags < _FEWEST:
        return HeldOut(None, f"There are too few complete rows to hold a quarter out. {_ELSEWHERE}")
    known, new = (
        ModelSpec.of(whole.copula, whole.data.take(own, lags), whole.dependence)
        for own in (train, test)
    )
    name, rival = _rival(whole, len(train))
    try:
        with collecting():
            scores = _own_scores(whole.dependence, fit, known, new)
            if len(mixture.columns) > 1 and name:
                model = ModelSpec.of(rival(_series(known)), known.data, Dependence())
                scores[name] = _scores(_single(model), Dependence(), new.data)[lags:]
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


def _single(model: ModelSpec) -> FitMixture:
    return FitMixture([ModelDraws(model, model.start[None])])


def _series(model: ModelSpec) -> Table:
    """Return the copula data of the columns, without any lags."""
    return copula_table(model.data.log_odds, model.data.hidden, model.columns)


def _rival(model: ModelSpec, rows: int) -> tuple[str, Callable[[Table], BaseCopula]]:
    """Return the name of the usual copula for such a table, if it has one, and what fits that."""
    own = model.copula
    if not model.data.exact:
        return "a Student vine", lambda u: select(u, ["gaussian", "student"], progress=False)
    if isinstance(own, FactorStudent) and model.dependence.varies_by_row:
        return "a static factor Student copula", _factor_student
    if isinstance(own, FactorStudent):
        return "a Student copula" * (own.dim < min(rows, _MOST_ROUGH + 1)), _student
    if _MOST_OPTIMISED < own.dim <= MOST:
        return "a factor Student copula", _factor_student
    return "a Student copula" * (own.dim <= _MOST_OPTIMISED), _student


def _factor_student(u: Table) -> BaseCopula:
    return estimated(FactorStudent(variables=u.columns), u.values)


def _student(u: Table) -> BaseCopula:
    copula = Student(variables=u.columns)
    if copula.dim <= _MOST_OPTIMISED:
        return estimated(copula, u.values)
    return copula.with_parameters(cast(StudentSpec, spec_of(copula)).rough_estimate(u.values))


def _refitted(own: BaseCopula, known: ModelSpec, scorer: EdgeScorer | None = None) -> BaseCopula:
    """Estimate a copula from the known rows; a vine by options that could have chosen it."""
    if not isinstance(own, Vine):
        return estimated(own, known.copula_data().values)
    used = [rotated.family for rotated in vine_spec(own).wiring.rotated_families]
    families = {family.name: family.name if family.unfitted else family for family in used}
    options = SelectionOptions(
        list(families.values()) or "independence",
        truncation=own.structure.truncation,
        weights=known.data.weights,
        progress=False,
        lags=known.dependence.lags,
        stationary=getattr(own, "stationary", False),
    )
    u = _series(known)
    return select_lagged(u, options) if options.lags else select_vine(u, options, scorer)


@singledispatch
def _own_scores(
    dependence: Dependence, fit: Fit, known: ModelSpec, new: ModelSpec
) -> dict[str, Floats]:
    """Score the new rows under the fit's kind of copula, as the known ones estimate it."""
    if isinstance(fit, VineAverage):
        rng, rules = np.random.default_rng(0), AveragingRules(rules_of(fit), fit.factor is not None)
        mixture = mixture_of(averaged(known, rules, AveragingOptions(), rng))
    else:
        mixture = _single(replace(known, copula=_refitted(fit.copula, known)))
    return {OURS: _scores(mixture, dependence, new.data)}


@_own_scores.register
def _dynamic_scores(
    dependence: Moving, fit: Fit, known: ModelSpec, new: ModelSpec
) -> dict[str, Floats]:
    """Score the rows after the known ones, under the dynamic copula and under Student's DCC."""
    whole = mixture_of(fit).model
    u, own, found = _series(known), whole.copula, {}
    models = {OURS: (None if isinstance(own, Vine) else own, dependence.settings)}
    if not isinstance(own, Student) and own.dim <= _MOST_OPTIMISED:
        models["a Student DCC"] = Student(variables=u.columns), Dynamic()

    chosen = partial(_refitted, own, known)
    for name, (copula, settings) in models.items():
        copula, moving = recursive_copula(copula, settings, u, known.case_weights, chosen)
        theta = moving.parameters(copula.parameters, moving.first)
        program = moving.joining(spec_of(copula)).logpdf_program(Scale.LOGIT)
        terms = program(whole.data.log_odds.upper, theta)
        found[name] = terms[len(u.values) :, 0]
    return found


def _scores(mixture: FitMixture, dependence: Dependence, new: ObservedRows) -> Floats:
    def scores(one: ModelDraws, draws: np.ndarray) -> Iterator[Floats]:
        spec, thetas = one.model.copula_spec.transition, one.part("theta", draws)
        rows = row_likelihood(spec, dependence, new, thetas[0])
        yield special.logsumexp(rows.under_each(new.log_odds, thetas), axis=0)

    return mixture.log_mean(scores)
