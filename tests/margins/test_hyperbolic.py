import numpy as np
import pytest
from scipy import integrate, special, stats

import bayesvine as bv
from tests.helpers import within_error


def pair(kind, shape, other):
    if kind == "johnson_su":
        own = bv.margins.known(kind, loc=1, scale=2, tilt=other, shape=shape)
        return own, stats.johnsonsu(other, shape, 1, 2)
    own, a = (
        bv.margins.known(kind, loc=1, scale=2, shape=shape, skew=other),
        shape / np.sqrt(1 - other**2),
    )
    return own, stats.norminvgauss(a, a * other, 1, 2)


@pytest.mark.parametrize("kind", ["johnson_su", "normal_inverse_gaussian"])
@pytest.mark.parametrize(("shape", "other"), [(0.1, 0.3), (1.5, -0.9), (40, 0.6)])
def test_densities_and_far_tails_agree_with_scipy(kind, shape, other):
    own, law = pair(kind, shape, other)
    u = np.array([1e-30, 1e-8, 0.01, 0.3, 0.5, 0.8, 1 - 1e-8])
    x = own.quantile(u)
    np.testing.assert_allclose(special.logit(own.cdf(x)), special.logit(u), rtol=1e-6, atol=1e-7)
    np.testing.assert_allclose(own.logpdf(x), law.logpdf(x), rtol=1e-7, atol=1e-7)
    for k in range(len(u) - 1):
        ends = np.arcsinh((x[k : k + 2] - 1) / 2)
        mass = integrate.quad(
            lambda t: law.pdf(1 + 2 * np.sinh(t)) * 2 * np.cosh(t), *ends, epsabs=0
        )[0]
        assert mass == pytest.approx(u[k + 1] - u[k], rel=1e-6)


@pytest.mark.parametrize("kind", ["johnson_su", "normal_inverse_gaussian"])
def test_a_joint_fit_recovers_the_parameters_and_is_saved(kind, tmp_path):
    own, law = pair(kind, 1.2, 0.4)
    x = law.rvs((1500, 2), random_state=1)
    fit = bv.Model(x, "gaussian", [kind, own], joint=True).mle()
    table = fit.summary().iloc[1:]
    within_error(table["estimate"], np.asarray(own.parameters), table["se"])
    assert fit.margins[0].logpdf(x[:, 0]).sum() > law.logpdf(x[:, 0]).sum()
    fit.save(tmp_path / "fit.nc")
    np.testing.assert_array_equal(bv.load(tmp_path / "fit.nc").simulate(3, 1), fit.simulate(3, 1))
