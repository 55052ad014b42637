"""PyMC's distributions with atoms, as margins of `Joint`."""

from itertools import product

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import special, stats

import bayesvine as bv
from bayesvine.ops.program import INTERPRETED
from tests.helpers import differences, within_error
from tests.likelihood.models import VINE, P

PAIR = P("gumbel", 1.8)
# A distribution of one parameter, values of it, and which of those are atoms.
MARGINS = {
    "hurdle": (lambda p: pm.HurdleGamma.dist(p, alpha=0.8, beta=0.5), [0, 0.5, 3], [0]),
    "hurdle count": (lambda p: pm.HurdlePoisson.dist(p, 2 * p), [0, 1, 3], [0, 1, 3]),
    "inflated": (lambda p: pm.ZeroInflatedPoisson.dist(p, 2 * p), [0, 1, 3], [0, 1, 3]),
    "censored": (lambda p: pm.Censored.dist(pm.Normal.dist(p), -1, 1), [-1, 0.2, 1], [-1, 1]),
    "top-coded": (
        lambda p: pm.Censored.dist(pm.Poisson.dist(2 * p), None, 3),
        [0, 2, 3],
        [0, 2, 3],
    ),
    "truncated": (lambda p: pm.Truncated.dist(pm.Poisson.dist(2 * p), 1, 4), [1, 2, 4], [1, 2, 4]),
}
POISSON = stats.poisson(1.2)
CDFS = {
    "hurdle": lambda x: (x >= 0) * (0.4 + 0.6 * stats.gamma.cdf(x, 0.8, scale=2)),
    "hurdle count": lambda x: (x >= 0) * (1 - 0.6 * POISSON.sf(x) / POISSON.sf(0)),
    "inflated": lambda x: (x >= 0) * (0.4 + 0.6 * POISSON.cdf(x)),
    "censored": lambda x: np.where(x >= 1, 1, (x >= -1) * stats.norm.cdf(x, 0.6)),
    "top-coded": lambda x: np.where(x >= 3, 1, POISSON.cdf(x)),
    "truncated": lambda x: np.clip(
        (POISSON.sf(0) - POISSON.sf(x)) / (POISSON.sf(0) - POISSON.sf(4)), 0, 1
    ),
}


@pytest.mark.filterwarnings("ignore:Scan return signature")  # PyMC's own Truncated
@pytest.mark.parametrize("kind", MARGINS)
@pytest.mark.usefixtures("without_c")
def test_the_likelihood_takes_whole_steps(kind):
    (make, values, atoms), cdf = MARGINS[kind], CDFS[kind]
    x = np.array(list(product(values, [-0.3, 1.1])), float)
    with pm.Model() as model:
        margins = [make(pm.Flat("p")), pm.Normal.dist()]
        bv.Joint("x", PAIR, margins=margins, observed=x)
    assert [rv.name for rv in model.free_RVs] == ["p"]
    step = np.where(np.isin(x[:, 0], atoms), 1e-12, 1e-6)
    ends = [cdf(x[:, 0] + sign * step) for sign in (-1, 1)]
    given = [
        np.where(u % 1, PAIR.hfunc2(u.clip(1e-9, 1 - 1e-9), special.ndtr(x[:, 1])), u) for u in ends
    ]
    own = np.log((given[1] - given[0]) / np.where(step < 1e-9, 1, 2 * step))
    logp = model.compile_logp(mode=INTERPRETED)
    assert logp({"p": 0.6}) == pytest.approx(np.sum(own + stats.norm.logpdf(x[:, 1])), abs=1e-6)
    expected = differences(lambda p: logp({"p": p[0]}), [0.6])
    assert model.compile_dlogp(mode=INTERPRETED)({"p": 0.6}) == pytest.approx(expected, rel=1e-5)
    draws = pm.draw(
        bv.Joint.dist(PAIR, margins=[make(0.6), pm.Normal.dist()], size=4000),
        1,
        1,
        mode=INTERPRETED,
    )
    for atom in atoms:
        within_error(np.mean(draws[:, 0] == atom), cdf(atom) - cdf(atom - 1e-9), 0.5 / 4000**0.5)


def test_draws_follow_the_likelihood_beyond_two_variables():
    margins = [pm.Bernoulli.dist(p) for p in (0.3, 0.5, 0.6)]
    joint = bv.Joint.dist(VINE, margins=margins, size=30_000)
    found = pd.DataFrame(pm.draw(joint, 1, 1, mode=INTERPRETED)).value_counts(normalize=True)
    rows = np.array(found.index.tolist())
    probabilities = np.exp(
        pm.logp(bv.Joint.dist(VINE, margins=margins), rows).eval(mode=INTERPRETED)
    )
    assert probabilities.sum() == pytest.approx(1, abs=1e-3)
    within_error(found, probabilities, np.sqrt(probabilities / 30_000))


def test_atoms_are_latent_beside_missing_cells():
    with pm.Model() as model:
        margins = [MARGINS["hurdle"][0](0.6), pm.Normal.dist()]
        bv.Joint("x", PAIR, None, margins, observed=[[0, 1], [2, np.nan]], missing="impute")
    assert model.coords["x_cell"] == ("0,0", "1,1")
    with pm.Model():
        margins[0] = pm.Censored.dist(pm.Normal.dist(), pm.Flat("limit"), None)
        with pytest.raises(ValueError, match="neither the data nor the atom may change"):
            bv.Joint("x", PAIR, None, margins, observed=[[0, 1], [2, np.nan]], missing="impute")
