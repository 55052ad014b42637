"""The one statement of a prior, against PyMC's graph."""

import numpy as np
import pymc as pm
import pytest

import bayesvine as bv
from tests.helpers import compiled_of
from tests.priors.agreement import check_prior_agrees, inside_support

P, C = bv.PairCopula, bv.copulas
PAIRS = [P("student", (0.5, 5)), P("clayton", 1, 90), P("tawn", (0.5, 0.6, 2))]
VINE = bv.Vine(bv.Structure.dvine(3), PAIRS)
U = VINE.simulate(60, seed=1)
TERMS = ["z", bv.varying.Groups("g"), bv.varying.Smooth("w")]
COVARIATES = {"z": U[:, 2], "g": np.arange(60) % 3, "w": U[:, 2] ** 2}


def two_pieces():
    return pm.Mixture.dist([0.5, 0.5], [pm.Uniform.dist(0.1, 0.2), pm.Uniform.dist(0.3, 0.4)])


MODELS = {
    "default": lambda: bv.Model(U, VINE),
    "pools": lambda: bv.Model(U, VINE, prior={"shrink": True, "nu": "pooled"}),
    "normals": lambda: bv.Model(U, VINE, prior={"tau": (0.3, 0.1), "nu": (1, 3)}),
    "distributions": lambda: bv.Model(
        U,
        VINE,
        prior={
            "tau": {
                (0, 1): pm.Truncated.dist(pm.Beta.dist(2, 3), upper=0.5),
                1: pm.Uniform.dist(-0.6, -0.2),
                2: pm.Beta.dist(2, 5),
            },
            "nu": pm.Gamma.dist(20, 2),
        },
    ),
    "elliptical": lambda: bv.Model(U, C.Student(dim=3)),
    "archimedean": lambda: bv.Model(U[:, :2], C.Archimedean("clayton", dim=2)),
    "varying": lambda: bv.Model(U[:, :2], "gaussian", varying=TERMS, covariates=COVARIATES),
    "dynamic": lambda: bv.Model(U, C.Gaussian(dim=3), dynamic=True),
    "joint": lambda: bv.Model(U[:, :2], "gaussian", "normal", joint=True),
}


@pytest.mark.parametrize("name", MODELS)
def test_numpy_and_pymc_agree(name):
    model = MODELS[name]()
    assert check_prior_agrees(model)
    assert inside_support(model, model.sample_prior(20, seed=1).draws).all()


def test_the_checks_can_fail(monkeypatch):
    assert not check_prior_agrees(bv.Model(U, "independence"))
    assert not check_prior_agrees(bv.Model(U, VINE, prior=bv.priors.default))
    model = bv.Model(U[:, :2], "gaussian", prior={"tau": pm.Uniform.dist(0.1, 0.4)})
    rho = np.sin(np.pi / 2 * np.array([[0.09], [0.11], [0.39], [0.41]]))
    assert inside_support(model, rho).tolist() == [False, True, True, False]
    monkeypatch.setattr("bayesvine.multivariate.priors.laws.Uniform.slope", lambda self, x: x)
    with pytest.raises(AssertionError):
        check_prior_agrees(model)


@pytest.mark.filterwarnings("ignore:No safe default transform")
@pytest.mark.parametrize(
    ("prior", "ends"),
    [
        (lambda: pm.Truncated.dist(pm.Beta.dist(2, 3), upper=0.5), [0, 0.5]),
        (lambda: pm.Triangular.dist(-0.2, 0.6, 0.1), [-0.2, 0.6]),
        (lambda: pm.Normal.dist(0.3, 0.01), [-1, 1]),
        (two_pieces, [0.1, 0.2, 0.3, 0.4]),
    ],
)
def test_the_support_of_a_users_distribution_is_found(prior, ends):
    (tau,) = compiled_of(bv.Model(U[:, :2], "gaussian", prior={"tau": prior()})).stated.coordinates
    support = tau.support
    assert [support.lower, *np.ravel(support.gaps), support.upper] == pytest.approx(ends, abs=1e-9)
    x = np.linspace(-9, 9, 50)
    assert np.isfinite(tau.law.logpdf(support.from_free(x))).all()
    assert support.to_free(support.from_free(x)) == pytest.approx(x)
