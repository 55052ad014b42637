import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import bayesvine as bv
from bayesvine.likelihood.processes.terms import Linear, Smooth
from tests.helpers import short_run, within_error

P = bv.PairCopula


def gaussian_pair(tau, seed=1):
    return bv.Vine(bv.Structure.dvine(2), "gaussian").simulate(
        len(tau), seed, parameters=np.sin(np.pi / 2 * tau)[:, None]
    )


def test_a_slope_in_a_covariate(tmp_path):
    x = np.random.default_rng(0).normal(50, 10, 3000)
    tau = special.expit(-0.5 + 0.08 * (x - x.mean()))
    u = bv.Vine(bv.Structure.dvine(2), P("clayton", 1, 90)).simulate(
        3000, 1, parameters=(2 * tau / (1 - tau))[:, None]
    )
    fit = bv.Model(u, P("clayton", 1, 90), "uniform", varying="x", covariates={"x": x}).mle()
    within_error(fit.parameters, [2 * np.exp(-0.5), 0.08], fit.summary()["se"])
    at_70 = fit.edge_tau((0, 1), {"x": 70})["estimate"].item()
    slopes = np.array([1 / fit.parameters.iloc[0], 70 - x.mean()])  # of logit(|tau|)
    error = np.sqrt(slopes @ fit.cov.to_numpy() @ slopes)
    within_error(special.logit(-at_70), -0.5 + 0.08 * (70 - x.mean()), error)
    draws = fit.simulate(10_000, 1, covariates={"x": 70})
    within_error(stats.kendalltau(*draws.T).statistic, at_70, 0.007)
    fit.save(tmp_path / "fit.nc")
    assert np.array_equal(
        bv.load(tmp_path / "fit.nc").simulate(10_000, 1, covariates={"x": 70}), draws
    )
    with pytest.raises(ValueError, match="varies with 'x'.*covariates="):
        fit.simulate(5)


def test_a_vine_that_is_not_simplified():
    z = np.random.default_rng(2).normal(size=4000)
    inner = special.ndtri(gaussian_pair(np.tanh(0.2 + 0.5 * z)))
    u = special.ndtr(
        np.column_stack([0.6 * z + 0.8 * inner[:, 0], z, -0.6 * z + 0.8 * inner[:, 1]])
    )
    fit = bv.Model(
        u, bv.Vine(bv.Structure.dvine(3), "gaussian"), "uniform", varying={(0, 2, 1): Linear(1)}
    ).mle()
    within_error(
        fit.parameters,
        [0.6, -0.6, np.sin(np.pi / 2 * np.tanh(0.2 + 0.5 * z.mean())), 0.5],
        fit.summary()["se"],
    )
    draws = fit.simulate(100_000, seed=1)
    high = special.ndtri(draws[np.abs(draws[:, 1] - special.ndtr(1)) < 0.01])
    within_error(stats.kendalltau(high[:, 0], high[:, 2]).statistic, np.tanh(0.7), 0.02)


@short_run
@pytest.mark.study
def test_smooth_in_time_and_pooled_by_group():
    groups = np.tile(["a", "b", "c"], 400)
    tau = np.tanh(
        0.3 + 0.4 * np.sin(np.linspace(0, 2 * np.pi, 1200)) + np.tile([-0.2, 0, 0.2], 400)
    )
    model = bv.Model(
        gaussian_pair(tau),
        "gaussian",
        varying=[Smooth(), "group"],
        covariates=pd.DataFrame({"group": groups}),
    )
    posterior = model.sample(200, 300, chains=2, seed=1)
    band = posterior.edge_tau((0, 1))
    within_error(band["mean"], tau, (band["upper"] - band["lower"]) / 3.29)
    assert np.sqrt(np.mean((model.mle().edge_tau((0, 1))["estimate"] - tau) ** 2)) < 0.08
    assert posterior.parameter_names[-2:] == ["0,1:tau[group=b]", "0,1:tau[group=c]"]
    with pytest.raises(ValueError, match="group 'd' of 'group' was not in the data"):
        posterior.simulate(5, covariates={"group": "d"})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"varying": "x"}, "neither a covariate nor"),
        ({"varying": "x", "covariates": {"x": [1, 2]}}, "2 values for 50 rows"),
        ({"varying": "x", "covariates": {"x": np.r_[np.nan, np.arange(49)]}}, "missing in row 0"),
        ({"varying": {(0, 2): "time"}}, "no edge"),
        ({"covariates": {"x": 1}}, "nothing varies"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        bv.Model(gaussian_pair(np.full(50, 0.4)), "gaussian", **options)


@pytest.mark.parametrize("by_edge", [False, True])
def test_selection_keeps_a_tau_that_changes_sign(by_edge):
    x = np.linspace(-1, 1, 1500)
    u = pd.DataFrame(gaussian_pair(2 / np.pi * np.arcsin(np.tanh(0.35 * x))), columns=["a", "b"])
    u["c"] = P("gumbel", 2).hinv1(u["a"], np.random.default_rng(5).random(len(u)))
    assert "gaussian" not in [pair.family for pair in bv.select(u).pairs.values()]
    varying = {("b", "a"): "x"} if by_edge else "x"
    fit = bv.Model(u, None, "uniform", varying=varying, covariates={"x": x}).mle()
    assert fit.copula.pairs["a", "c"].family == "gumbel"
    ends = fit.edge_tau(("a", "b"), {"x": [-1, 1]})["estimate"]
    # An end of a line has twice the error of its middle, which for tau is about 2 / (pi root n).
    within_error(ends, np.array([-1, 1]) * 2 / np.pi * np.arcsin(np.tanh(0.35)), 1.3 / 1500**0.5)


DAYS = pd.bdate_range("2020-01-01", periods=600)
DRIFTING = pd.DataFrame(gaussian_pair(np.linspace(-0.3, 0.7, 600)), DAYS, ["a", "b"])


def drifting(data=DRIFTING, term=None, **options):
    return bv.Model(data, "gaussian", "uniform", varying=term or Smooth(size=3), **options).mle()


@pytest.mark.parametrize("term", [None, "time"])
@pytest.mark.parametrize(
    "times",
    [
        DAYS,
        DAYS.date,
        DAYS.tz_localize("Asia/Tokyo"),
        DAYS.to_period("D"),
        2020 + np.arange(600) / 260,
    ],
    ids=["timestamps", "dates", "zoned", "periods", "years"],
)
def test_a_forecast_goes_on_from_the_latest_time(times, term, tmp_path):
    expected = drifting(term=term).simulate(100, 1).to_numpy()
    drifting(DRIFTING[::-1], term, covariates={"time": times[::-1]}).save(tmp_path / "fit.nc")
    # Weekends make days a slightly uneven clock.
    assert bv.load(tmp_path / "fit.nc").simulate(100, 1).to_numpy() == pytest.approx(
        expected, abs=0.003
    )


def test_the_default_time_follows_the_dates_and_the_rows_left_out():
    expected = drifting().simulate(100, 1)
    pd.testing.assert_frame_equal(drifting(DRIFTING[::-1]).simulate(100, 1), expected, atol=1e-5)
    with pytest.warns(bv.DataWarning, match="Left out"):
        fit = drifting(DRIFTING.mask(np.arange(600)[:, None] % [3, 7] == 1), missing="drop")
    last = fit.edge_tau(("a", "b"))["estimate"].iloc[-1]
    assert fit.edge_tau(("a", "b"), {})["estimate"].item() == pytest.approx(last)
    with pytest.raises(ValueError, match="held dates in the fit, but now does not"):
        drifting(covariates={"time": DAYS}).simulate(5, covariates={"time": 600})
