from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayesvine as bv
from tests.io.specimens import NAMES

SAVED = Path(__file__).parents[2] / "io" / "saved"


def load(name):
    return bv.load(sorted(SAVED.glob(f"*/{name}.nc"))[-1])


@pytest.fixture(scope="module")
def later():
    """Rows for the saved fits, which end where the bundled data do."""
    rows = bv.log_returns(bv.datasets.load("fx")).iloc[:, :3].set_axis(NAMES, axis=1)
    days = pd.bdate_range(rows.index[-1], periods=32)[2:]
    return (2 * rows.iloc[-400:-370]).set_axis(days).mask(np.eye(30, 3, dtype=bool), 0.0)


@pytest.mark.parametrize("name", ["lags", "posterior", "stale", "vines", "dcc"])
def test_updating_in_parts_and_saving_change_no_score(name, later, tmp_path):
    fit = load(name)
    before = fit.simulate(5, 1)
    fit.update(later[:7]).update(later[7:20]).save(tmp_path / "fit.nc")
    moved = bv.load(tmp_path / "fit.nc")
    pd.testing.assert_series_equal(moved.log_score(later[20:]), fit.log_score(later)[20:])
    pd.testing.assert_frame_equal(moved.simulate(5, 1), fit.update(later[:20]).simulate(5, 1))
    pd.testing.assert_frame_equal(fit.simulate(5, 1), before)
    assert not np.allclose(moved.simulate(5, 1), before)
    assert (type(moved), moved.nobs, moved.loglik) == (type(fit), fit.nobs, fit.loglik)
    with pytest.raises(ValueError, match="Pass only later rows"):
        moved.update(later[19:])


def test_the_volatility_and_the_tau_go_on_as_their_recursions_say(returns):
    data, settings = returns.iloc[-400:, :2], bv.varying.Dynamic(0.1, 0.85, edges="all")
    fit = bv.Model(data[:350], "gaussian", "garch", dynamic=settings).mle()
    moved = fit.update(data[350:])
    for name, margin in fit.margins.items():
        p, variance = margin.parameters, margin.volatility[-1] ** 2
        for x in data[name][350:]:
            variance = p["omega"] + p["alpha"] * (x - p["mu"]) ** 2 + p["beta"] * variance
        assert moved.margins[name].volatility[-1] == pytest.approx(variance**0.5)
        draws = moved.simulate(2**14, 1, sobol=True)[name]
        assert np.quantile(draws, 0.9) == pytest.approx(moved.margins[name].quantile(0.9), rel=0.01)
    edge = tuple(data.columns)
    path = moved.edge_tau(edge)
    pd.testing.assert_index_equal(path.index, data.index)
    draws = fit.update(data[350:-1]).simulate(2**13, 1, sobol=True)
    assert draws.corr("kendall").iloc[0, 1] == pytest.approx(path.iloc[-1, 0], abs=0.005)
    assert "Updated past 50 later rows" in str(moved)


def test_an_average_of_fits_moves_each(later, tmp_path):
    fits = {name: load(name) for name in ("posterior", "dcc")}
    shares = {"posterior": 0.0, "dcc": 1.0}
    bv.average(fits, shares).update(later[:20]).save(tmp_path / "fit.nc")
    found = bv.load(tmp_path / "fit.nc").log_score(later[20:])
    pd.testing.assert_series_equal(found, fits["dcc"].log_score(later)[20:])


def test_updates_that_would_mislead_say_so(later):
    with pytest.warns(bv.DataWarning, match="change none of its forecasts"):
        load("mle").update(later)
    with pytest.warns(bv.DataWarning, match="Pass the rows in between"):
        load("dcc").update(later[15:])
    with pytest.warns(bv.DataWarning, match="not prices for returns"):
        load("dcc").update(np.exp(later.cumsum()))
    with pytest.raises(ValueError, match="a term in time"):
        load("varying").update(later)
