"""Priors that a user states for margins, shapes and correlations."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from pymc.model.transform.conditioning import remove_value_transforms
from scipy import stats

import bayesvine as bv
from bayesvine.ops.program import INTERPRETED
from bayesvine.vines.coordinates import TauCoordinates
from bayesvine.vines.vine import vine_spec
from tests.conformance.rows import quickly
from tests.priors.agreement import check_prior_agrees

PAIR = bv.PairCopula("gumbel", 1.6)
U = PAIR.simulate(60, seed=1)
DATA = pd.DataFrame({"a": stats.genextreme.ppf(U[:, 0], -0.2), "b": stats.expon.ppf(U[:, 1])})
MARGINS = {"a": "gev", "b": "exponential"}


def jointly(priors, **options):
    return bv.Model(DATA, PAIR, MARGINS, {"margins": priors}, **{"joint": True} | options)


def test_stated_margins_make_the_model_that_joint_does():
    own = {"loc": (0, 2), "scale": pm.Gamma.dist(3, 2), "xi": pm.Normal.dist(0, 0.125)}
    model = jointly({"a": own, "b": {"scale": (1, 0.5)}})
    assert "margin_0_xi ~ Normal(0, 0.125), for column 'a'" in str(model)
    with pm.Model() as written:
        gev = pm.Normal("loc", 0, 2), pm.Gamma("scale", 3, 2), pm.Normal("xi", 0, 0.125)
        mean = pm.TruncatedNormal("mean", 1, 0.5, lower=0)
        margins = [bv.GEV.dist(*gev), pm.Exponential.dist(scale=mean)]
        bv.Joint("x", PAIR, bv.priors.default(PAIR), margins, observed=DATA.to_numpy())
    ours = "margin_0_loc", "margin_0_scale", "margin_0_xi", "margin_1_scale"
    found, exact = (
        remove_value_transforms(own).compile_logp(mode=INTERPRETED)(
            dict(zip(names, [0.1, 1.2, 0.15, 0.9], strict=True), theta_tau=np.array([-0.3]))
        )
        for own, names in [(model.pymc, ours), (written, ("loc", "scale", "xi", "mean"))]
    )
    assert found == pytest.approx(exact)


def test_the_map_of_a_margin_follows_its_prior_and_stops_at_its_bound():
    prior = {"b": {"scale": pm.InverseGamma.dist(30, 60)}, "a": {"xi": pm.Uniform.dist(0.7, 0.9)}}
    model = bv.Model(DATA, "independence", MARGINS, {"margins": prior}, joint=True)
    with pytest.warns(
        bv.ConvergenceWarning, match="'a:xi' lies on the boundary .* under the prior"
    ):
        fit = model.map()
    # The inverse gamma distribution is conjugate.
    assert fit.parameters["b:scale"] == pytest.approx((60 + DATA["b"].sum()) / 91, rel=1e-4)
    assert fit.parameters["a:xi"] == pytest.approx(0.7, abs=1e-3)


@pytest.mark.parametrize(
    ("priors", "options", "message"),
    [
        ({"a": {"xi": (0, 1)}}, {"joint": False}, "not fitted with the copula. Pass joint=True"),
        ({"c": {"xi": (0, 1)}}, {}, "names 'c'"),
        ({"a": {"nu": (0, 1)}}, {}, "parameter of the margin of 'a'"),
        ({"a": {"scale": pm.Normal.dist()}}, {}, "a:scale reaches outside"),
        ({"a": (0, 1)}, {}, "must map columns"),
    ],
)
def test_bad_priors_of_margins(priors, options, message):
    with pytest.raises(ValueError, match=message):
        jointly(priors, **options)


def shapes_of(copula, draws):
    return TauCoordinates(vine_spec(copula)).coordinates(np.asarray(draws))


def test_each_shape_has_its_stated_prior():
    vine = bv.Vine(bv.Structure.dvine(3), ["bb1", "bb7", "tawn"])
    shapes = {"share": {(0, 1): pm.Beta.dist(8, 2)}, "reach": (0.3, 0.1)}
    model = bv.Model(vine.simulate(30, seed=1), vine, "uniform", {"shapes": shapes})
    assert check_prior_agrees(model)
    draws = shapes_of(vine, model.sample_prior(600, seed=1).draws)[:, 3:]
    laws = stats.beta(8, 2), stats.beta(2, 2), stats.truncnorm(-3, 7, 0.3, 0.1), stats.beta(2, 2)
    assert min(stats.kstest(x, law.cdf).pvalue for x, law in zip(draws.T, laws, strict=True)) > 1e-4
    with pytest.raises(ValueError, match="no edge or tree of that name has a delta"):
        bv.Model(vine.simulate(30, seed=1), vine, "uniform", {"shapes": {"delta": {1: (0, 1)}}})


def test_an_average_of_vines_heeds_the_prior_of_a_shape():
    prior = {"shapes": {"share": pm.Uniform.dist(0.7, 0.8)}}
    with quickly():
        model = bv.Model(U, {"families": ["bb1"], "rotations": False}, "uniform", prior)
        fit = model.average_vines(1, structures=1, members=2, draws=40)
    shares = [shapes_of(vine, [vine.parameters])[0, 1] for vine in fit.vines]
    assert 0.7 < min(shares) <= max(shares) < 0.8


def test_each_correlation_under_lkj_is_beta():
    copula = bv.copulas.Student(dim=4)
    model = bv.Model(copula.simulate(30, seed=1), copula, "uniform", {"lkj": 5})
    assert "LKJ(5)" in str(model)
    draws = model.sample_prior(1000, seed=1).draws.to_numpy()[:, :6]
    assert stats.kstest(draws, stats.beta(6, 6, -1, 2).cdf).pvalue.min() > 1e-4
    with pytest.raises(ValueError, match="LKJ prior is for a Gaussian or a Student"):
        bv.Model(U, PAIR, "uniform", {"lkj": 5})
