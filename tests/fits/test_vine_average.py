"""An average of vines as a fit."""

import pickle
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from multiprocessing import get_context

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import bayesvine as bv
from bayesvine.fits.fit import mixture_of
from bayesvine.prediction.vine_mixture import VineMixture

SMALL = {"structures": 6, "members": 12, "draws": 60}


@pytest.fixture(scope="module")
def data(returns):
    return returns.loc["2016":"2021", ["USD", "GBP", "JPY", "AUD"]]


@pytest.fixture(scope="module")
def model(data):
    return bv.Model(data.iloc[:300], margins="garch", progress=False)


@pytest.fixture(scope="module")
def fit(model):
    return model.average_vines(1, structures=16, members=40, draws=400)


@pytest.mark.study
def test_it_beats_one_vine_and_the_student_copula():
    chain = bv.Structure.dvine(6)
    kinds = ["clayton", "gumbel", "frank", "student", "joe"] * 3
    pairs = [
        bv.PairCopula.from_tau(k, 0.55 * 0.55 ** (e.tree - 1))
        for k, e in zip(kinds, chain.edges, strict=True)
    ]
    train, test = np.split((truth := bv.Vine(chain, pairs)).simulate(4500, 1), [500])
    model = bv.Model(train, margins="uniform", progress=False)
    ours = model.average_vines(1).log_score(test)
    for rival in model, bv.Model(train, bv.copulas.Student(dim=6), "uniform"):
        gaps = ours - rival.copula.logpdf(test)
        assert gaps.mean() > 0.03 + 2 * stats.sem(gaps)
    assert ours.mean() > 0.95 * truth.logpdf(test).mean()


def test_a_true_tree_stands_out_although_all_gaussian_vines_fit_alike():
    truth = bv.Vine(bv.Structure.dvine(5, 1), bv.PairCopula("gaussian", 0.7))
    fit = bv.Model(truth.simulate(500, 1), progress=False).average_vines(1, structures=32)
    pairs = fit.edge_probabilities().to_numpy()
    assert np.diagonal(pairs, 1).min() > 0.5 > np.triu(pairs, 2).max()


def test_the_tables_describe_the_members(fit):
    pairs, shares = fit.edge_probabilities(), np.zeros((4, 4))
    for vine, weight in zip(fit.vines, fit.weights, strict=True):
        for edge in vine.structure.trees[0]:
            shares[*map(vine.variables.index, edge)] += weight
    np.testing.assert_allclose(pairs, shares + shares.T)
    assert pairs.sum(axis=None) == pytest.approx(2 * 3)
    assert len({vine.structure for vine in fit.vines}) > 3
    np.testing.assert_allclose(fit.family_probabilities().sum(axis=1), 1)
    assert fit.copula == fit.vines[0]
    assert fit.summary().loc["USD,JPY:tau", "first_tree"] == pytest.approx(pairs.loc["USD", "JPY"])
    assert len(fit.family_probabilities(["gaussian", "frank"])) == 6


@pytest.mark.study
def test_dependence_is_that_of_its_draws(fit):
    x = fit.simulate(200_000, 1)
    u = bv.pseudo_obs(x)
    for a, b in ("USD", "GBP"), ("JPY", "AUD"):
        found = fit.dependence(a, b, 0.05)
        expected = [stats.kendalltau(x[a], x[b]).statistic, (u[b][u[a] < 0.05] < 0.05).mean()]
        assert found["mean"].iloc[:2].tolist() == pytest.approx(expected, abs=0.015)
        assert (found["lower"] < found["mean"]).all() & (found["mean"] < found["upper"]).all()


@pytest.mark.study
def test_risk_has_intervals_like_the_posteriors(model, fit):
    ours = bv.risk.forecast(fit, level=0.95, seed=1)
    theirs = bv.risk.forecast(model.sample(seed=1), level=0.95, seed=1)
    assert ours.var == pytest.approx(theirs.var, rel=0.05)
    assert ours.var == pytest.approx(
        -fit.simulate(200_000, 2).mean(axis=1).quantile(0.05), rel=0.02
    )
    assert 0.75 < np.diff(ours.var_interval) / np.diff(theirs.var_interval) < 1.4
    stressed = bv.risk.forecast(fit, level=0.95, seed=1, given={"USD": -0.01}, draws=24)
    assert stressed.var_interval[0] < stressed.var < stressed.var_interval[1]
    assert stressed.var > 1.5 * ours.var
    best = bv.risk.min_es_portfolio(fit, level=0.95, seed=1, scenarios=5000)
    assert best.weights.sum() == pytest.approx(1)
    assert best.es < ours.es


def test_compare_takes_it(model, fit):
    independent = bv.Model(mixture_of(fit).table, "independence", "garch").sample(50)
    table = bv.compare({"none": independent, "average": fit})
    assert table.index[0] == "average"
    assert 0 < table.loc["average", "loglik"] - table.loc["average", "elpd_loo"] < 25
    assert table.loc["average", "parameters"] < 15


def test_it_does_not_depend_on_where_it_runs(model):
    here = model.average_vines(2, **SMALL, threads=1)
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        there = model.average_vines(2, **SMALL, executor=pool)
    threaded = pickle.loads(pickle.dumps(model.average_vines(2, **SMALL, threads=3)))
    for other in there, threaded:
        pd.testing.assert_frame_equal(other.simulate(50, 1), here.simulate(50, 1), check_exact=True)
    assert not model.average_vines(3, **SMALL).simulate(50, 1).equals(here.simulate(50, 1))


def two_members(rhos, data, **options):
    """Mix Gaussian vines on a - b - c with these (ab, bc), and a and c independent given b."""
    members = []
    for ab, bc in rhos:
        pairs = {(0, 1): bv.PairCopula("gaussian", ab), (1, 2): bv.PairCopula("gaussian", bc)}
        fit = bv.Model(data, bv.Vine.from_edges(pairs), **options).mle(se="hessian")
        (one,) = mixture_of(fit).components
        members.append(replace(one, values=np.r_[ab, bc, one.values[0, 2:]][None]))
    fit._mixture = VineMixture(members, [0.5, 0.5])
    return fit


@pytest.mark.parametrize("known", [(0, 1), (0, 2)], ids=["exact", "by chains"])
def test_given_values_weigh_the_members(known):
    rhos, (free,) = [(0.8, 0.7), (-0.3, 0.5)], {0, 1, 2} - set(known)
    normal = bv.margins.known("normal", loc=0, scale=1)
    fit = two_members(rhos, np.random.default_rng(1).normal(size=(50, 3)), margins=normal)

    def mean(x):
        matrices = [np.array([[1, a, a * b], [a, 1, b], [a * b, b, 1]]) for a, b in rhos]
        inner = [m[np.ix_(known, known)] for m in matrices]
        weights = [stats.multivariate_normal.pdf(x, cov=m) for m in inner]
        means = [
            m[free, known] @ np.linalg.solve(s, x) for m, s in zip(matrices, inner, strict=True)
        ]
        return np.average(means, weights=weights)

    points, n = np.array([[1.5, 1.2], [2.0, -1.0]]), 20_000
    rows = fit.simulate(2 * n, 1, dict(zip(known, np.repeat(points, n, axis=0).T, strict=True)))
    assert rows[:, free].reshape(2, n).mean(axis=1) == pytest.approx(
        list(map(mean, points)), abs=0.03
    )
    paths = fit.simulate_paths(n, 1, 1, dict(zip(known, points[0], strict=True)))
    assert paths[:, 0, free].mean() == pytest.approx(mean(points[0]), abs=0.03)


def test_discrete_givens_weigh_the_members():
    x = np.random.default_rng(2).normal(size=(200, 3))
    x[:, [0, 2]] = x[:, [0, 2]] > 0.5
    fit = two_members([(0.9, 0.9), (-0.8, 0.6)], x, discrete=[0, 2])
    free = fit.simulate(400_000, 1)
    expected = free[(free[:, 0] == 1) & (free[:, 2] == 1), 1].mean()
    assert fit.simulate(20_000, 2, {0: 1, 2: 1})[:, 1].mean() == pytest.approx(expected, abs=0.025)


@pytest.mark.parametrize("stationary", [False, True])
def test_lags(stationary):
    rng, x = np.random.default_rng(3), np.zeros((1600, 3))
    covariance = 0.5 + 0.5 * np.eye(3)
    for t, shock in enumerate(rng.multivariate_normal([0] * 3, covariance, 1600)):
        x[t] = 0.6 * x[t - 1] + shock
    model = bv.Model(x[:800], margins="normal", lags=1, stationary=stationary, progress=False)
    fit = model.average_vines(1, **SMALL)
    best = stats.multivariate_normal.logpdf(x[800:] - 0.6 * x[799:-1], cov=covariance)
    assert fit.log_score(x[800:]).mean() == pytest.approx(best.mean(), abs=0.06)
    assert all(vine.stationary == stationary for vine in fit.vines)
    given = fit.simulate(4000, 1, {0: 0.6 * x[799, 0] + 1})
    assert given[:, 1].mean() == pytest.approx(0.6 * x[799, 1] + 0.5, abs=0.2)
    assert fit.simulate_paths(10, 3, 1).shape == (10, 3, 3)


def test_interval_cells():
    rng = np.random.default_rng(4)
    z = rng.multivariate_normal([0] * 3, 0.6 + 0.4 * np.eye(3), 800)
    table = pd.DataFrame({"flag": z[:, 0] > 0, "capped": np.minimum(z[:, 1], 1), "gaps": z[:, 2]})
    table.loc[rng.random(800) < 0.2, "gaps"] = np.nan
    options = {"censored": {"capped": z[:, 1] > 1}, "missing": "impute", "progress": False}
    families = ["independence", "gaussian", "frank"]
    fit = bv.Model(table, families, "normal", **options).average_vines(1, **SMALL)
    complete = 2 / np.pi * np.arcsin(pd.DataFrame(z, columns=table.columns).corr())
    for label, row in fit.summary().iterrows():
        tau = complete.loc[tuple(label.removesuffix(":tau").split(","))]
        assert abs(row["mean"] - tau) < 3 * row["sd"] < 0.1
    draws = fit.simulate(20_000, 1)
    assert draws["gaps"][draws["flag"]].mean() == pytest.approx(0.6 * np.sqrt(2 / np.pi), abs=0.1)
    exact = bv.Model(table, "gaussian", "normal", **options).mle()
    assert fit.loglik == pytest.approx(exact.loglik, abs=8)

    table["gaps"] = np.where(z[:, 1] > 0.3, np.nan, z[:, 2])
    with pytest.warns(bv.ConvergenceWarning, match="Other columns decide where 'gaps' is missing"):
        bv.Model(table, "gaussian", "normal", **options).average_vines(1, **SMALL)


@pytest.mark.parametrize("margins", ["ranks", "kernel", "pareto_tails", "auto", "gjr"])
def test_every_kind_of_margin(data, margins):
    model = bv.Model(data.iloc[:400, :2], margins=margins, progress=False)
    fit = model.average_vines(1, **SMALL)
    ours, theirs = (bv.risk.forecast(one, level=0.9, seed=1) for one in (fit, model.mle()))
    assert ours.var_interval[0] < theirs.var < ours.var_interval[1]
    assert np.isfinite(fit.log_score(data.iloc[400:450, :2])).all()


def test_the_models_options_apply(data):
    options = {"families": ["gumbel", "frank"], "structure": "cvine", "truncation": 2}
    options |= {"first": "AUD", "rotations": False, "weights": np.arange(400) >= 200}
    fit = bv.Model(data.iloc[:400], options).average_vines(1, **SMALL)
    for vine in fit.vines:
        assert set(vine.summary()["family"]) <= {"gumbel", "frank"}
        assert not vine.summary()["rotation"].any()
        assert vine.structure.truncation == 2
        assert all("AUD" in edge for edge in vine.structure.edges)
    tau = stats.kendalltau(*data.iloc[200:400][["GBP", "AUD"]].T.to_numpy()).statistic
    assert fit.summary().loc["GBP,AUD:tau", "mean"] == pytest.approx(tau, abs=0.04)
    none = bv.Model(data.iloc[:100], {"truncation": 0}).average_vines(1)
    assert not none.log_score(data.iloc[100:110]).any()


def test_a_family_that_cannot_turn_stays_near_independence():
    u, options = bv.PairCopula("gaussian", -0.6).simulate(200, 1), {"rotations": False}
    with pytest.warns(bv.ConvergenceWarning, match="negative dependence"):
        model = bv.Model(u, options | {"families": "clayton"}, "uniform")
    assert 0 < model.average_vines(1).summary()["upper"].item() < 0.02


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"copula": bv.copulas.Student(dim=2)}, "copula is fixed"),
        ({"margins": "normal", "joint": True}, "joint=True"),
        ({"copula": "gaussian", "varying": bv.varying.Smooth()}, "varying="),
        ({"copula": ["gaussian", "kernel"]}, "family 'kernel'"),
        ({"copula": "frank", "prior": bv.priors.default}, "prior as a mapping"),
    ],
)
def test_refusals_name_the_cause(options, message):
    u = special.ndtr(np.random.default_rng(5).normal(size=(60, 2)))
    with pytest.raises(ValueError, match=message):
        bv.Model(u, **options).average_vines(1)


def test_a_backtest_takes_it(data):
    options = {"level": 0.95, "window": 300, "refit": 20, "baselines": (), "paths": 2**14}
    options |= {"copula": ["gaussian", "student"], "method": ["mle", "average"]}
    rows = data.iloc[:320, :3]
    result = bv.risk.backtest(rows, **options)
    np.testing.assert_allclose(result.var["average"], result.var["mle"], rtol=0.08)
    later = rows.copy()
    later.iloc[310] *= 20
    other = bv.risk.backtest(later, **options).var["average"]
    assert other.iloc[:11].equals(result.var["average"].iloc[:11])
    assert other.iloc[11, 0] > result.var["average"].iloc[11, 0]
    with pytest.raises(ValueError, match="joint=True"):
        bv.risk.backtest(rows, **options, joint=True)
