"""A fit's questions need only the interfaces: a `JointLaw` under each draw, and no data."""

from dataclasses import replace

import numpy as np
import pytest

import bayesvine as bv
from bayesvine.fits.fit import mixture_of
from bayesvine.prediction.joint_law import JointLaw
from bayesvine.prediction.model_draws import ModelDraws
from tests.conformance.rows import ROWS, N, build, quickly, returns, table_of


class Sealed(JointLaw):
    """A law that shows nothing but the interface."""

    def __init__(self, law):
        self.inner, self.columns = law, law.columns

    def margin(self, j):
        return self.inner.margin(j)

    def simulator(self, *arguments):
        return Only(self.inner.simulator(*arguments), "step placed step_within replayed")

    def log_densities(self, siblings, *rest):
        return self.inner.log_densities([law.inner for law in siblings], *rest)

    def probabilities(self, siblings, *rest):
        return self.inner.probabilities([law.inner for law in siblings], *rest)

    def log_evidence(self, *arguments):
        return self.inner.log_evidence(*arguments)

    def responses(self, siblings, *rest):
        return self.inner.responses([law.inner for law in siblings], *rest)

    def completions(self, siblings, *rest):
        return self.inner.completions([law.inner for law in siblings], *rest)


class Only:
    def __init__(self, inner, names):
        vars(self).update({name: getattr(inner, name) for name in names.split()})


class SealedDraws(ModelDraws):
    def law(self, draw):
        return Sealed(super().law(draw))

    def laws(self, draws):
        return Sealed(super().laws(draws))


def answers(fit, name):
    table, asked = table_of(ROWS[name]), dict(ROWS[name].asked)
    later, middle = table.iloc[N:], float(table["b"].quantile(0.5, interpolation="lower"))
    high = {"b": bv.above(middle)}
    risk = bv.risk.forecast(fit, None, 0.95, 2, 1, given=high, paths=512, draws=4, **asked)
    return [
        fit.simulate(20, 1, {"b": middle}, **asked)["a"],
        fit.probability({"a": bv.above(quantile=0.6)}, high, **asked).value,
        fit.log_score(later, **asked),
        fit.predict("a", later, [0.3], **asked),
        risk.summary(),
    ]


def same_answers(name, change):
    with quickly():
        fit = ROWS[name].method(build(ROWS[name]))
        other = fit._moved(change)
        for found, expected in zip(answers(other, name), answers(fit, name), strict=True):
            np.testing.assert_allclose(found, expected, rtol=1e-12)
    return other


@pytest.mark.parametrize("name", ["laplace", "vines", "discrete", "dynamic"])
def test_questions_use_nothing_of_a_law_but_its_interface(name):
    same_answers(name, lambda one: SealedDraws(one.model, one.values, one.seed, one.share))


@pytest.mark.parametrize("name", ["joint", "mle", "varying", "mixed", "student"])
def test_a_fit_without_its_data_answers_alike_and_refuses_a_likelihood(name, tmp_path):
    fit = same_answers(name, lambda one: replace(one, model=replace(one.model, training=None)))
    assert mixture_of(fit).model.training is None
    for ask in lambda: fit.loglik, lambda: fit.nobs, lambda: fit.save(tmp_path / "fit.nc"):
        with pytest.raises(ValueError, match="not fitted to data"):
            ask()


def test_a_gap_is_refused_only_where_no_state_can_pass_it():
    table = returns()
    with quickly():
        margins = {"a": "garch", "b": "normal", "c": "normal"}
        fit = bv.Model(table.iloc[:N], "gaussian", margins, progress=False).mle()
        lagged = bv.Model(table.iloc[:N], "gaussian", "normal", lags=1, progress=False).mle()
    later = table.iloc[N:]
    whole, gappy = fit.update(later), fit.update(later.assign(b=np.nan))
    np.testing.assert_array_equal(gappy.simulate(5, 1), whole.simulate(5, 1))
    for ask in lagged.update, lagged.log_score:
        with pytest.raises(ValueError, match="needed for the next"):
            ask(later.assign(a=np.nan))
    with pytest.raises(ValueError, match="not a censored one"):
        fit.log_score(later, censored={"a": True})
