"""The ops inside JAX."""

import subprocess
import sys

import numpy as np
import pymc as pm
import pytest
from scipy import stats

import bayesvine as bv
from bayesvine.ops.program import INTERPRETED
from tests.helpers import within_error

jax = pytest.importorskip("jax")
pytestmark = pytest.mark.filterwarnings("ignore:Skipping `?CheckAndRaise", "ignore:os.fork")

VINE = bv.Vine(bv.Structure.dvine(3), bv.PairCopula("gumbel", 1.5))
U = VINE.simulate(40, seed=1)


def joint():
    x = np.c_[stats.gamma.ppf(U[:, 0], 2), stats.poisson.ppf(U[:, 1], 3), U[:, 2]]
    with pm.Model() as model:
        slope = pm.Normal("slope")
        margins = [
            pm.Gamma.dist(pm.HalfNormal("shape"), 1),
            pm.Poisson.dist(pm.math.exp(slope * U[:, 0])),
            bv.GEV.dist(slope, 2, 0.1),
        ]
        bv.Joint("x", VINE, bv.priors.default(VINE), margins, observed=x)
    return model


def garch():
    x = stats.t.ppf(bv.PairCopula("gaussian", 0.5).simulate(150, seed=1), 6)
    return bv.Model(x, "gaussian", "garch", joint=True).pymc


def gaps():
    x = np.where((np.arange(40)[:, None] < 5) & [False, True, False], np.nan, U)
    return bv.Model(x, VINE, "uniform", missing="impute").pymc


@pytest.mark.filterwarnings("ignore::bayesvine.ConvergenceWarning", "ignore::bayesvine.DataWarning")
@pytest.mark.parametrize("make", [joint, garch, gaps])
def test_density_and_gradient_are_those_of_pytensor(make):
    from pymc.sampling.jax import get_jaxified_logp

    model = make()
    point = {name: value + 0.1 for name, value in model.initial_point().items()}
    inputs = [point[value.name] for value in model.value_vars]
    value, slopes = jax.jit(jax.value_and_grad(get_jaxified_logp(model)))(inputs)
    exact = model.compile_fn([model.logp(), model.dlogp()], mode=INTERPRETED)(point)
    assert np.hstack([value, *slopes]) == pytest.approx(np.hstack(exact), rel=1e-9)


def test_numpyro_samples_a_copula():
    pair = bv.PairCopula("clayton", 2.0)
    u, grid = pair.simulate(60, seed=1), np.linspace(0.2, 6, 200)
    with pm.Model():
        bv.Copula("u", pair, [pm.Uniform("theta", 0.2, 6)], observed=u)
        options = {"tune": 100, "chains": 1, "random_seed": 1, "compute_convergence_checks": False}
        idata = pm.sample(300, nuts_sampler="numpyro", progressbar=False, **options)
    heights = np.exp([bv.PairCopula("clayton", theta).logpdf(*u.T).sum() for theta in grid])
    draws = idata["posterior"]["theta"].to_numpy()
    within_error(draws.mean(), np.average(grid, weights=heights), draws.std() / 75**0.5)


def test_jax_is_not_imported_before_it_is_needed():
    code = "import sys, bayesvine.ops.program as p; p.as_tensor(1.0).exp().eval(mode=p.INTERPRETED)"
    subprocess.run([sys.executable, "-c", f"{code}; assert 'jax' not in sys.modules"], check=True)
