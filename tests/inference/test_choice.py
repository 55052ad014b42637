import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import bayesvine as bv
from tests.helpers import chain_error, gaussian_vine, short_run, within_error

P = bv.PairCopula
U = P("clayton", 1.5).simulate(120, seed=1)
GRID = (np.arange(1000) + 0.5) / 1000

pytestmark = short_run


def logliks(family, taus):
    return np.array([P.from_tau(family, tau).logpdf(*U.T) for tau in taus])


@pytest.fixture(scope="module")
def fits():
    return {
        name: bv.Model(U, P(name), "uniform").sample(500, chains=2, seed=1)
        for name in ("frank", "clayton")
    }


def test_leave_one_out_matches_quadrature(fits):
    rows = logliks("clayton", GRID)
    exact = special.logsumexp(rows.sum(axis=1)) - special.logsumexp(
        rows.sum(axis=1, keepdims=True) - rows, axis=0
    )
    table = bv.compare(fits)
    assert list(table.index) == ["clayton", "frank"]
    each = logliks(
        "clayton", np.array([P("clayton", t).tau for t in fits["clayton"].draws.iloc[:, 0]])
    )

    def measures(draws):
        elpd = -special.logsumexp(-draws, axis=0, b=1 / len(draws))
        return elpd.sum(), elpd.std() * 120**0.5

    found = table.loc["clayton", ["elpd_loo", "elpd_se"]]
    within_error(found, [exact.sum(), exact.std() * 120**0.5], chain_error(measures, each))
    assert table["weight"].sum() == pytest.approx(1)
    assert table.loc["clayton", "weight"] > 0.7


def test_stacking_finds_a_known_mixture():
    from bayesvine.fits.comparison import _stacking

    x = np.r_[stats.norm.ppf(GRID) - 2, stats.norm.ppf(GRID[2::4]) + 2]
    assert _stacking(stats.norm.logpdf(x, [[-2], [2], [9]])) == pytest.approx(
        [0.8, 0.2, 0], abs=0.005
    )


def test_family_probabilities_match_quadrature(fits):
    def evidence(family, taus):
        return special.logsumexp(logliks(family, taus).sum(axis=1), b=1 / len(taus))

    # Only one of Clayton's four rotations has any likelihood.
    exact = special.softmax(
        [evidence("clayton", GRID) - np.log(4), evidence("gaussian", 2 * GRID - 1)]
    )
    found = fits["frank"].family_probabilities(["clayton", "gaussian"]).iloc[0]
    assert np.log(found.to_numpy()) == pytest.approx(np.log(exact), abs=0.02)


def test_fits_of_other_data_or_scales_are_refused():
    x = special.ndtri(U)
    ranks = bv.Model(x, "frank").mle()
    for other, message in [
        (bv.Model(x[1:], "frank"), "different data"),
        (bv.Model(x, "frank", "normal"), "different scales"),
        (bv.Model(x, "frank", "normal", joint=True), "different scales"),
    ]:
        with pytest.raises(ValueError, match=f"'a' and 'b' .* {message}"):
            bv.compare({"a": ranks, "b": other.mle()})
    table = bv.compare({"a": ranks, "b": bv.Model(x, "clayton").mle()})
    assert table.loc["a", "bic"] == pytest.approx(
        np.log(120) - 2 * ranks.copula.loglik(bv.pseudo_obs(x))
    )


def test_an_average_mixes_by_its_weights(fits):
    mixture = bv.average(fits, {"frank": 3, "clayton": 1})
    expected = sum(w * fits[name].copula.cdf([0.05, 0.05]) for name, w in mixture.weights.items())
    within_error(
        bv.copulas.empirical(mixture.simulate(100_000, seed=1), [0.05, 0.05]),
        expected,
        (expected / 1e5) ** 0.5,
    )
    assert bv.average(fits).weights["clayton"] == pytest.approx(
        bv.compare(fits).loc["clayton", "weight"]
    )
    alone = [
        bv.risk.forecast(fit, seed=1, returns="linear", draws=0, paths=100_000).es
        for fit in fits.values()
    ]
    assert (
        min(alone)
        < bv.risk.forecast(mixture, seed=1, returns="linear", paths=100_000).es
        < max(alone)
    )


def test_dependence_knows_the_columns_of_a_numbered_copula():
    truth = bv.Vine.from_edges({(0, 1): P("clayton", 1.0), (1, 2): P("clayton", 4.0)})
    u = pd.DataFrame(np.asarray(truth.simulate(300, seed=1)), columns=["c", "a", "b"])
    fit = bv.Model(u, truth, "uniform").mle()
    for pair in ("a", "b"), (1, 2):
        assert fit.dependence(*pair).loc["tau", "estimate"] == fit.copula.pairs[1, 2].tau
    with pytest.raises(ValueError, match="dependence names 'z', but the columns are"):
        fit.dependence("a", "z")


def chain_of_three(a, b, ends):
    """A posterior, and under each draw the exact copula of the pair that has no first edge."""
    correlations = np.array([[1, a, ends], [a, 1, b], [ends, b, 1]])
    truth = gaussian_vine(bv.Structure.dvine(3), correlations)
    posterior = bv.Model(truth.simulate(300, seed=1), truth, "uniform").sample(
        200, chains=2, seed=1
    )
    a, b, partial = posterior.draws.to_numpy().T
    rhos = a * b + partial * np.sqrt((1 - a * a) * (1 - b * b))
    return posterior, [P("gaussian", rho) for rho in rhos]


@pytest.mark.parametrize(
    ("correlations", "level"), [((0.5, 0.4, -0.3), 0.01), ((0, 0.95, 0), 0.003)]
)
def test_a_thin_tail_keeps_its_interval(correlations, level):
    posterior, pairs = chain_of_three(*correlations)
    exact = np.array([p.cdf(level, level) / level for p in pairs])
    expected = [exact.mean(), *np.quantile(exact, [0.05, 0.95])]
    table = posterior.dependence(0, 2, level)
    for name in "lower_tail", "upper_tail":  # three errors of a count of 100 points
        assert table.loc[name].to_numpy() == pytest.approx(expected, abs=0.3 * exact.mean())


def test_a_tail_beyond_the_simulation_is_named():
    posterior, _ = chain_of_three(0.3, -0.3, -0.9)
    with pytest.warns(bv.ConvergenceWarning, match="too thin to simulate at level 0.01"):
        table = posterior.dependence(0, 2)
    assert table.loc["lower_tail", "upper"] < 1e-6


def test_dependence_of_a_pair_that_has_no_edge():
    posterior, pairs = chain_of_three(0.7, 0.5, 0.6)
    table = posterior.dependence(0, 2, level=0.05)
    for name, exact in (
        ("tau", [p.tau for p in pairs]),
        ("lower_tail", [p.cdf(0.05, 0.05) / 0.05 for p in pairs]),
    ):
        assert table.loc[name].to_numpy() == pytest.approx(
            [np.mean(exact), *np.quantile(exact, [0.05, 0.95])], abs=0.012
        )
    assert posterior.dependence(0, 1, level=0).loc["upper_tail"].tolist() == [0, 0, 0]
