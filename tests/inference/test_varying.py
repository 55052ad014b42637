import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import bayesvine as bv
from bayesvine.varying import Linear, Smooth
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
    assert at_70 == pytest.approx(-special.expit(-0.5 + 0.08 * (70 - x.mean())), abs=0.03)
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
