"""Columns that are losses."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesvine as bv

CLAIMS = pd.DataFrame(np.random.default_rng(1).gamma([2, 3], size=(200, 2)), columns=["a", "b"])
MARGINS = [bv.margins.known("gamma", shape=shape, scale=1) for shape in (2, 3)]


@pytest.fixture(scope="module")
def fit():
    return bv.Model(CLAIMS, "independence", MARGINS).mle()


def test_a_sum_of_gamma_claims_is_gamma(fit):
    found = bv.risk.forecast(fit, level=0.995, seed=1, returns="losses")
    assert found.var == pytest.approx(12.594, abs=4 * found.var_error)
    assert found.es == pytest.approx(13.956, abs=4 * found.es_error)
    assert found.var_error < 0.05
    # Given their sum, the lines share it as their shapes do.
    assert (found.contributions / found.es).tolist() == pytest.approx([0.4, 0.6], abs=0.02)
    assert found.breakdown()["value"].tolist() == [1, 1]


def test_a_line_of_claims_is_in_distress_when_it_is_high(fit):
    found = bv.risk.covar(fit, "a", seed=1, returns="losses")
    exact = stats.gamma.ppf([0.99, 0.5], 2) + stats.gamma.ppf(0.99, 3)
    assert (abs(found["value"][:2] - exact) < 4 * found["mc_error"][:2] + 1e-3).all()


def test_claims_that_are_read_as_gains_are_warned_of(fit):
    with pytest.warns(bv.DataWarning, match="returns='losses'"):
        found = bv.risk.forecast(fit, seed=1, paths=2000)
    assert "No path makes a loss" in str(found)
    with pytest.raises(ValueError, match="pass weights alone"):
        bv.risk.forecast(fit, holdings=[1, 1], prices=[1, 1], returns="losses")
