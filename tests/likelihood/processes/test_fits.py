import pickle

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import special, stats

import bayesvine as bv
from bayesvine.varying import Dynamic
from tests.helpers import compiled_of, normal_pair, short_run, within_error
from tests.likelihood.processes.reference import correlations, dcc_sample, dcc_terms

LEVEL = np.array([[1, 0.6, 0.3], [0.6, 1, 0.1], [0.3, 0.1, 1]])
ELLIPTICAL = ["independence", "gaussian", "student"]


def model(data, copula=ELLIPTICAL, margins="uniform", dynamic=True, **options):
    return bv.Model(data, copula, margins, dynamic=dynamic, progress=False, **options)


@pytest.fixture(scope="module")
def sample():
    return dcc_sample(2500, LEVEL, 0.05, 0.92, 1, nu=6.0)


@pytest.fixture(scope="module")
def dcc(sample):
    return model(sample[0][:2000], bv.copulas.Student(dim=3)).mle()


@pytest.fixture(scope="module")
def pair():
    """A Gaussian DCC of two variables, whose strong reaction is easy to see."""
    u = dcc_sample(400, LEVEL[:2, :2], 0.15, 0.8, 2)[0]
    return u, model(u, bv.copulas.Gaussian(dim=2), dynamic=Dynamic(0.15, 0.8)).mle()


def test_the_student_dcc_recovers_its_parameters(dcc):
    table = dcc.summary()
    assert dcc.converged
    assert list(table.index[-3:]) == ["nu", "reaction", "persistence"]
    within_error(table["estimate"], [0.6, 0.3, 0.1, 6, 0.05, 0.92], table["se"], 3)


def test_the_gaussian_dcc_agrees_with_mvgarch(returns):
    z = special.ndtri(bv.pseudo_obs(returns.loc["2015":"2018", ["USD", "GBP", "AUD"]]).to_numpy())
    u = special.ndtr((z - z.mean(axis=0)) / z.std(axis=0, ddof=1))
    model_spec = compiled_of(model(u, bv.copulas.Gaussian(dim=3))).model
    # From mvgarch 2.0.2 on these scores: its two-step estimate, and its likelihood at two points.
    assert model_spec.start[3:] == pytest.approx([0.012578, 0.952292], rel=1e-3)
    assert model_spec.pointwise(model_spec.start).sum() == pytest.approx(216.32908, abs=1e-4)
    other = np.r_[model_spec.start[:3], 0.03, 0.95]
    assert model_spec.pointwise(other).sum() == pytest.approx(204.52847, abs=1e-4)


def test_new_rows_are_scored_one_step_ahead(dcc, sample):
    *_, nu, a, b = dcc.parameters
    expected = dcc_terms(sample[0], dcc.copula.correlation, a, b, nu)
    assert dcc.loglik == pytest.approx(expected[:2000].sum())
    np.testing.assert_allclose(dcc.log_score(sample[0][2000:]), expected[2000:], atol=1e-9)


def test_a_dynamic_vine_follows_the_true_tau_and_scores_like_the_true_model(sample):
    u, path = sample
    fit = model(u[:2000]).mle()
    edge = fit.copula.structure.edges[0]
    tau = np.arcsin(path[:2000, edge[0], edge[1]]) * 2 / np.pi
    assert np.corrcoef(fit.edge_tau(edge)["estimate"], tau)[0, 1] > 0.97
    best = dcc_terms(u, LEVEL, 0.05, 0.92, 6.0)[2000:].mean()
    still = model(u[:2000], dynamic=False).mle().log_score(u[2000:]).mean()
    assert best - fit.log_score(u[2000:]).mean() < 0.25 * (best - still)


def test_tomorrow_is_drawn_from_the_last_state(pair):
    u, fit = pair
    rho = correlations(special.ndtri(u), fit.copula.correlation, 0.15, 0.8)[-1, 0, 1]
    assert abs(rho - fit.copula.correlation[0, 1]) > 0.05
    z = special.ndtri(fit.simulate(40_000, 1))
    within_error(np.corrcoef(z.T)[0, 1], rho, (1 - rho**2) / 200)
    given = special.ndtri(fit.simulate(40_000, 1, {0: special.ndtr(2.0)}))[:, 1]
    within_error(given.mean(), 2 * rho, np.sqrt(1 - rho**2) / 200)


def test_each_path_carries_its_own_state(pair):
    u, fit = pair
    paths, past = special.ndtri(fit.simulate_paths(1500, 6, 1)), special.ndtri(u[-80:])
    level = fit.copula.correlation
    rho = np.array([correlations(np.r_[past, z[:-1]], level, 0.15, 0.8)[-1, 0, 1] for z in paths])
    x, y = paths[:, -1].T
    # Under any one correlation for all paths, these would not be standard normal.
    residuals = (y - rho * x) / np.sqrt(1 - rho**2)
    assert rho.std() > 0.1
    assert stats.kstest(residuals, "norm").pvalue > 0.001
    within_error(np.mean(residuals * x * (rho - rho.mean())), 0, rho.std() / 1500**0.5)


def test_a_tau_that_changes_sign_is_not_called_independent():
    rho = 0.7 * np.sin(np.arange(1200) * 2 * np.pi / 400)
    u = special.ndtr(np.c_[np.random.default_rng(2).normal(size=(1200, 2)), normal_pair(rho)])
    assert all(abs(pair.tau) < 0.05 for pair in model(u, dynamic=False).copula.pairs.values())
    fit = model(u).mle()
    assert (2, 3) in fit.copula.structure.trees[0]
    assert np.corrcoef(fit.edge_tau((2, 3))["estimate"], rho)[0, 1] > 0.8
    assert "1 follow each row and 0 only drift" in str(fit)


def test_edges_that_stand_still_cost_nothing():
    u = bv.copulas.Student(LEVEL, 5.0).simulate(1200, 1)
    fit, plain = (model(u[:1000], dynamic=dynamic).mle() for dynamic in (True, False))
    pd.testing.assert_series_equal(fit.parameters, plain.parameters)
    np.testing.assert_allclose(fit.log_score(u[1000:]), plain.log_score(u[1000:]), atol=1e-6)
    np.testing.assert_allclose(
        fit.simulate_paths(5, 2, 1), plain.simulate_paths(5, 2, 1), atol=1e-6
    )
    np.testing.assert_allclose(fit.edge_tau((0, 1)), fit.copula.pairs[0, 1].tau)
    assert "no edge shows any movement" in str(fit)


def test_where_movement_is_common_only_a_sparse_vine_has_independent_edges():
    rng, columns = np.random.default_rng(4), [np.random.default_rng(5).normal(size=1000)]
    for phase in range(4):
        rho = 0.6 + 0.3 * np.sin(np.arange(1000) / 50 + phase)
        columns.append(rho * columns[-1] + np.sqrt(1 - rho**2) * rng.normal(size=1000))
    u = special.ndtr(np.transpose(columns))
    for criterion, independent in ("bic", 0), ("mbicv", 6):
        vine = model(u, {"families": ELLIPTICAL, "criterion": criterion}).copula
        assert sum(pair.family == "independence" for pair in vine.pairs.values()) == independent


def test_an_asymmetric_family_is_found_while_it_moves():
    tau = 0.45 + 0.25 * np.sin(np.arange(1500) / 60)
    vine = bv.Vine(bv.Structure.dvine(2), [bv.PairCopula("clayton", 1.0, 90)])
    u = vine.inverse_rosenblatt(
        np.random.default_rng(1).random((1500, 2)), parameters=2 * (tau / (1 - tau))[:, None]
    )
    fit = model(u, ["student", "clayton", "gumbel"]).mle()
    assert (fit.copula.pairs[0, 1].family, fit.copula.pairs[0, 1].rotation) == ("clayton", 90)
    assert np.abs(fit.edge_tau((0, 1))["estimate"] + tau).mean() < 0.6 * np.abs(tau - 0.45).mean()


def test_settings_choose_the_edges_and_the_pooling(sample):
    def speeds(**settings):
        own = model(sample[0][:800], bv.Structure.dvine(3), dynamic=Dynamic(**settings))
        return [name for name in own.sample_prior(10, 1).parameter_names if "reaction" in name]

    assert speeds(pool="tree", edges="all") == ["tree 1:reaction", "tree 2:reaction"]
    assert speeds(pool="edge", edges=[(1, 0), "1,2"]) == ["0,1:reaction", "1,2:reaction"]
    assert speeds(reaction=0.05, persistence=0.9) == []


@short_run
def test_the_mle_the_map_and_the_posterior_agree(sample):
    own = model(sample[0][:1500, :2], "gaussian", "ranks")
    mle, mode, posterior = own.mle(), own.map(), own.sample(400, chains=2, seed=1)
    table, se = posterior.summary(), mle.summary()["se"]
    assert (table["r_hat"] < 1.03).all()
    within_error(table["mean"], mle.parameters, se, 1)
    within_error(mode.parameters, mle.parameters, se, 1)
    np.testing.assert_allclose(table["sd"], se, rtol=0.35)
    band, path = posterior.edge_tau((0, 1)), mle.edge_tau((0, 1))["estimate"]
    assert ((band["lower"] < path) & (path < band["upper"])).all()
    risk = bv.risk.forecast(posterior, horizon=2, seed=1, paths=20_000, draws=30, returns="linear")
    point = bv.risk.forecast(mle, horizon=2, seed=1, returns="linear")
    assert risk.var_interval[0] < point.var < risk.var_interval[1]
    assert len(bv.plot.edge_tau(posterior).axes[0].collections) == 1


def test_joint_margins_reach_through_the_recursion(pair):
    x = special.ndtri(pair[0]) * [2.0, 0.5] + 1
    fit = model(x, bv.copulas.Gaussian(dim=2), "normal", Dynamic(0.15, 0.8), joint=True).mle()

    def loglik(values):
        law, level = stats.norm(values[1::2], values[2::2]), np.where(np.eye(2), 1, values[0])
        return dcc_terms(law.cdf(x), level, 0.15, 0.8).sum() + law.logpdf(x).sum()

    best = fit.parameters.to_numpy()
    assert fit.loglik == pytest.approx(loglik(best))
    assert all(loglik(best + step) < fit.loglik for step in 0.003 * np.r_[np.eye(5), -np.eye(5)])


def test_standard_errors_allow_for_ranks_through_the_recursion():
    first, rows = None, []
    for seed in range(80):
        u = dcc_sample(400, LEVEL[:2, :2], 0.1, 0.7, seed)[0]
        first = first or model(u, bv.copulas.Gaussian(dim=2), "ranks", Dynamic(0.1, 0.7))
        rows.append(first.with_data(u).mle().summary().iloc[0, :2].to_numpy(float))
    estimates, errors = np.transpose(rows)
    within_error(estimates.std(ddof=1) / errors.mean(), 1, 1 / np.sqrt(2 * 79), 3)


def test_replicates_move_as_the_model_says(pair):
    u, fit = pair
    assert (bv.gof.predictive_check(fit, replicates=20, seed=1)["pvalue"] > 0.09).all()
    own = model(u, bv.copulas.Gaussian(dim=2), dynamic=Dynamic(0.15, 0.8)).pymc
    z = pm.draw(own["x"], random_seed=1)
    assert z.shape == u.shape
    assert np.isfinite(z).all()


def test_a_dynamic_fit_is_pickled_and_cross_validated(pair):
    u, fit = pair
    np.testing.assert_array_equal(
        pickle.loads(pickle.dumps(fit)).simulate(3, 1), fit.simulate(3, 1)
    )
    still = {"copula": "gaussian", "margins": "uniform"}
    table = bv.cross_validate({"still": still, "moving": still | {"dynamic": True}}, u, 2)
    assert table.attrs["rolling"]
    assert table.index[0] == "moving"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"lags": 1}, "dynamic= cannot have lags"),
        ({"varying": "time"}, "dynamic= cannot have varying="),
        ({"censored": {0: np.arange(400) == 7}}, "no cell can be censored or discrete"),
        ({"copula": bv.copulas.Archimedean("joe", 2.0, dim=2)}, "not Archimedean"),
        ({"copula": bv.copulas.Student(dim=2), "dynamic": Dynamic(pool="edge")}, "Leave pool"),
        ({"copula": "independence", "dynamic": Dynamic(edges=[(0, 1)])}, "no tau to move"),
        ({"dynamic": "yes"}, "Pass True"),
    ],
)
def test_what_cannot_be_dynamic_is_refused_by_name(pair, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        model(pair[0], **options)


def test_what_needs_one_copula_is_refused_by_name(pair):
    with pytest.raises(ValueError, match="average_vines does not take a model with dynamic="):
        model(pair[0], dynamic=Dynamic(0.1, 0.8)).average_vines()
    with pytest.raises(ValueError, match="moves with time"):
        bv.gof.white(pair[1], pair[0])
    with pytest.raises(ValueError, match="moves with time"):
        pair[1].family_probabilities()
    assert pair[1].log_score([[0.5, np.nan]]) == pytest.approx(0, abs=1e-6)  # a uniform's density
    with pytest.raises(ValueError, match="but not a censored one"):
        pair[1].log_score([[0.5, 0.7]], censored={1: [True]})
    with pytest.raises(ValueError, match="newest first"):
        model(pd.DataFrame(pair[0], pd.date_range("2020", periods=400)[::-1]))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"reaction": 0.1}, "both"),
        ({"reaction": 0.1, "persistence": 0.9}, "add up to 1"),
        ({"drift": float("nan")}, "drift is nan"),
        ({"pool": "trees"}, "pool"),
        ({"edges": "a,b"}, "list of edges"),
    ],
)
def test_bad_settings_are_refused(settings, message):
    with pytest.raises(ValueError, match=message):
        Dynamic(**settings)


def test_the_search_for_modes_does_not_cancel_the_drift(returns):
    """These rows have a higher peak at a persistence of 0.9995, which scores 0.04 less later."""
    data = returns.dropna().iloc[-2500:, 5:]
    fits = [
        bv.Model(data[:1250], margins="garch", dynamic=own, progress=False).mle(se="hessian")
        for own in (True, bv.varying.Dynamic(drift=0))
    ]
    assert fits[0].parameters["persistence"] < 0.5 ** (1 / 100)
    drifting, steady = (fit.log_score(data[1250:], "copula").mean() for fit in fits)
    assert drifting > steady + 0.02
