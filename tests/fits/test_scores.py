"""Log scores of new rows, against closed forms and arch."""

import itertools
from concurrent.futures import ThreadPoolExecutor

import arch
import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import integrate, special, stats

import bayesvine as bv

NAMES = ["a", "b", "c"]
TRUTH = np.array([[1, 0.6, 0.3], [0.6, 1, 0.5], [0.3, 0.5, 1]])


def normals(n, seed):
    z = np.random.default_rng(seed).multivariate_normal([0] * 3, TRUTH, n)
    return pd.DataFrame(z * [1, 2, 3] + [0, 5, -1], columns=NAMES)


@pytest.fixture(scope="module")
def fit():
    return bv.Model(normals(300, 1), bv.copulas.Gaussian(variables=NAMES), "normal").mle()


def moments(fit):
    mean, sd = np.array([fit.margins[name].parameters for name in NAMES]).T
    return mean, np.asarray(fit.copula.correlation) * np.outer(sd, sd)


def test_a_gaussian_model_scores_as_the_normal_law(fit):
    new, (mean, covariance) = normals(20, 2), moments(fit)
    full = stats.multivariate_normal.logpdf(new, mean, covariance)
    own = stats.norm.logpdf(new, mean, np.sqrt(covariance.diagonal())).sum(axis=1)
    found = fit.log_score(new[NAMES[::-1]].assign(label="text"))
    assert (found.name, list(found.index)) == ("full", list(new.index))
    np.testing.assert_allclose(found, full)
    np.testing.assert_allclose(fit.log_score(new.to_numpy(), "copula"), full - own)
    np.testing.assert_allclose(fit.log_score(pl.from_pandas(new)), full)
    np.testing.assert_allclose(fit.log_score(new.iloc[3]), full[3])


def test_hidden_cells_are_integrated_out(fit):
    new, (mean, covariance) = normals(3, 3), moments(fit)
    for j, name in enumerate(NAMES):
        rest = np.arange(3) != j
        law = stats.multivariate_normal(mean[rest], covariance[np.ix_(rest, rest)])
        found = fit.log_score(new.assign(**{name: np.nan}))
        np.testing.assert_allclose(found, law.logpdf(new.loc[:, rest]), atol=0.01)
    law = stats.multivariate_normal(mean, covariance)
    above = [
        integrate.quad(lambda c, r=r: law.pdf([r.a, r.b, c]), r.c, 50)[0] for r in new.itertuples()
    ]
    np.testing.assert_allclose(fit.log_score(new, censored={"c": True}), np.log(above), atol=0.01)


def test_a_posterior_averages_the_density_over_its_draws():
    train, new = (bv.PairCopula("clayton", 2.0).simulate(n, n) for n in (15, 6))
    posterior = bv.Model(train, "clayton", "uniform").sample(seed=1)
    pairs = [posterior.copula.with_parameters(row) for row in posterior.draws.to_numpy()]
    densities = np.array([pair.pdf(new) for pair in pairs])
    error = densities.std(axis=0) / np.sqrt(400) + 1e-9
    assert (np.abs(np.exp(posterior.log_score(new)) - densities.mean(axis=0)) < 4 * error).all()


def test_an_average_mixes_densities():
    train, new = normals(100, 4), normals(5, 5)
    fits = {"one": bv.Model(train, "frank", "normal").mle()}
    fits["two"] = bv.Model(train[NAMES[::-1]], "gaussian", "kernel").mle()
    mixed = bv.average(fits, {"one": 1, "two": 3})
    expected = np.log(np.exp([one.log_score(new) for one in fits.values()]).T @ [0.25, 0.75])
    np.testing.assert_allclose(mixed.log_score(new), expected)
    np.testing.assert_allclose(mixed.log_score(new.to_numpy()), expected)


def test_ranks_score_the_copula_alone():
    train, new = normals(99, 6), normals(10, 7)
    fit = bv.Model(train, "gaussian").mle()
    u = (
        new.apply(lambda x: np.interp(x, np.sort(train[x.name]), np.arange(1, 100), 0.5, 99.5))
        / 100
    )
    assert fit.log_score(new).name == "copula"
    np.testing.assert_allclose(fit.log_score(new), fit.copula.logpdf(u))
    with pytest.raises(ValueError, match="ranks of 'a', 'b', 'c' have no density.*kernel"):
        fit.log_score(new, "full")


def test_discrete_rows_have_probabilities_that_add_up():
    z, grades = normals(400, 8), ["low", "mid", "high"]
    table = pd.DataFrame({"flag": z.a > 0, "grade": pd.qcut(z.b, 3, grades), "n": (z.c > 0) * 2})
    fit = bv.Model(table, "gaussian", discrete=["n"]).mle()
    cells = pd.DataFrame(itertools.product([False, True], grades, [0, 2]), columns=table.columns)
    probabilities = np.exp(fit.log_score(cells))
    assert probabilities.sum() == pytest.approx(1)
    seen = fit.simulate(100_000, 1).value_counts(normalize=True)
    np.testing.assert_allclose(
        probabilities, [seen[row] for row in cells.itertuples(False)], atol=0.005
    )
    with pytest.warns(bv.DataWarning, match="no probability.*first is row 0"):
        assert np.isneginf(fit.log_score(cells.assign(n=7))).all()
    assert np.abs(fit.log_score(cells.assign(n=7), "copula")).max() < 10


@pytest.mark.parametrize("margin", ["hurdle_gamma", "kernel"])
def test_an_atom_and_its_density_add_up(margin):
    rain = (normals(400, 9)[["a", "c"]]).clip(lower=0)
    fit = bv.Model(rain, "gaussian", margin).mle()
    x = np.r_[0, np.geomspace(1e-9, 40, 400)]
    w = np.r_[1, x[1:] * np.log(x[2] / x[1])]
    probabilities = np.exp(fit.log_score(np.array(list(itertools.product(x, x)))))
    assert probabilities @ np.outer(w, w).ravel() == pytest.approx(1, abs=0.005)


def test_garch_rows_continue_the_series(returns):
    rows = 100 * returns.loc["2015":"2018", ["USD", "GBP"]]
    train, new = rows.iloc[:900], rows.iloc[900:]
    fit, u, own = bv.Model(train, "gaussian", "garch").mle(), {}, 0
    for name, margin in fit.margins.items():
        mu, *_, nu = values = margin.parameters.to_numpy()
        # arch starts its recursion from another variance, of which a trace is left.
        sd = arch.arch_model(rows[name], dist="t").fix(values).conditional_volatility.iloc[900:]
        law = stats.t(nu, mu, sd * np.sqrt(1 - 2 / nu))
        u[name], own = law.cdf(new[name]), own + law.logpdf(new[name])
    np.testing.assert_allclose(
        fit.log_score(new), own + fit.copula.logpdf(pd.DataFrame(u)), atol=1e-3
    )
    np.testing.assert_array_equal(fit.log_score(new.iloc[:7]), fit.log_score(new).iloc[:7])
    for bad, message in [
        (rows.iloc[890:], "must follow the fitted ones"),
        (new.iloc[::-1], "newest first"),
        (new.iloc[:0], "no rows"),
        (new[["USD"]], "no column 'GBP'"),
    ]:
        with pytest.raises(ValueError, match=message):
            fit.log_score(bad)


def test_stale_rows_have_their_own_probability(returns):
    rows = returns.loc["2015":"2018", ["USD", "GBP"]]
    rows = rows.mask(rows.abs() < 0.0008, 0.0)
    with pytest.warns(bv.ConvergenceWarning, match="stale"):
        fit = bv.Model(rows.iloc[:900], "independence", "garch").mle()
    for row in [0, 0.004], [-0.01, 0], [0, 0]:
        expected = sum(m.logpdf(x) for m, x in zip(fit.margins.values(), row, strict=True))
        assert fit.log_score([row]) == pytest.approx(expected)


@pytest.mark.parametrize("stationary", [False, True])
def test_lags_score_each_row_given_the_past(stationary):
    x = normals(260, 10)[["a", "b"]].ewm(alpha=0.5).mean().to_numpy()
    fit = bv.Model(x[:250], "gaussian", "normal", lags=1, stationary=stationary).mle()
    mean, sd = np.array([margin.parameters for margin in fit.margins.values()]).T
    matrix = np.corrcoef(special.ndtri(fit.copula.simulate(2**18, 1, sobol=True)).T)
    z = (x[249:] - mean) / sd
    both = stats.multivariate_normal.logpdf(np.hstack([z[:-1], z[1:]]), cov=matrix)
    past = stats.multivariate_normal.logpdf(z[:-1], cov=matrix[:2, :2])
    np.testing.assert_allclose(fit.log_score(x[250:]), both - past - np.log(sd).sum(), atol=0.01)


def test_varying_dependence_takes_covariates():
    x = np.linspace(-1, 1, 300)
    pair = bv.Vine(bv.Structure.dvine(2), "gaussian")
    u = np.vstack([pair.with_parameters([0.8 * r]).simulate(1, k) for k, r in enumerate(x)])
    fit = bv.Model(u, pair, "uniform", varying="x", covariates={"x": x}).mle()
    taus = fit.edge_tau((0, 1), {"x": [-0.9, 0.5]})["estimate"]
    expected = [bv.PairCopula.from_tau("gaussian", tau).logpdf(0.2, 0.3) for tau in taus]
    np.testing.assert_allclose(
        fit.log_score([[0.2, 0.3]] * 2, covariates={"x": [-0.9, 0.5]}), expected
    )
    with pytest.raises(ValueError, match="strictly inside"):
        fit.log_score([[0.2, 1.3]], covariates={"x": 0})


def test_cross_validation_scores_each_row_once_without_it():
    data, seen = normals(150, 11), []

    def gaussian(train):
        seen.append(set(train.index))
        return bv.Model(train, "gaussian", "normal").mle()

    models = {
        "none": {"copula": "independence", "margins": "normal"},
        "function": gaussian,
        "model": bv.Model(data, "gaussian", "normal"),
    }
    table = bv.cross_validate(models, data, 3, seed=1)
    out = [sorted(set(data.index) - rows) for rows in seen[:3]]
    assert sorted(itertools.chain(*out)) == list(data.index)
    ours, none = (
        pd.concat(
            [
                bv.Model(data.drop(rows), name, "normal").mle().log_score(data.loc[rows])
                for rows in out
            ]
        )
        for name in ("gaussian", "independence")
    )
    assert list(table.index) == ["function", "model", "none"]
    expected = [none.mean(), none.sem(), (ours - none).mean(), (ours - none).sem(), 150]
    np.testing.assert_allclose(table.loc["none"], expected)
    assert table.loc["model", "diff"] == pytest.approx(0, abs=1e-9)
    with ThreadPoolExecutor(2) as pool:
        pd.testing.assert_frame_equal(bv.cross_validate(models, data, 3, 1, executor=pool), table)


def test_time_series_roll(returns):
    data, ends = returns.loc["2016":"2019", ["USD", "GBP"]], []

    def garch(train):
        ends.append(train.index)
        return bv.Model(train, "gaussian", "garch").mle()

    models = {"garch": garch, "average": {"margins": "garch", "method": "average"}}
    table = bv.cross_validate(models, data, 2)
    assert table.attrs == {"part": "full", "rolling": True}
    assert all(index.equals(data.index[: len(index)]) for index in ends[-2:])
    assert set(table["rows"]) == {len(data) - len(ends[-2])}
    for own in models, {"smooth": {"copula": "gaussian", "varying": bv.varying.Smooth()}}:
        with pytest.raises(ValueError, match="rolling=True"):
            bv.cross_validate(own, data, rolling=False)


def test_cross_validation_splits_censoring_and_refuses_what_misleads(fit):
    data = normals(120, 12)[["a", "b"]]
    options = {"copula": "gaussian", "margins": "normal"}
    capped = options | {"censored": {"a": data["a"] > 1}}
    table = bv.cross_validate(
        {"capped": capped}, data.clip(upper=pd.Series({"a": 1, "b": 99}), axis=1), 2
    )
    assert np.isfinite(table["score"]).all()
    with pytest.raises(ValueError, match="different scales"):
        bv.cross_validate({"normal": options, "ranks": "gaussian"}, data, 2)
    with pytest.raises(TypeError, match="has seen the rows"):
        bv.cross_validate({"fit": fit}, data)
    with pytest.raises(ValueError, match="Model 'bad', fold 1.*margins"):
        bv.cross_validate({"bad": {"margins": "nonsense"}}, data)
