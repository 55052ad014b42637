from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import bayesvine as bv
from tests.helpers import gaussian_vine, within_error

SAVED = Path(__file__).parents[1] / "io" / "saved"
R = np.array([[1, 0.6, 0.3, 0.5], [0.6, 1, 0.2, 0.4], [0.3, 0.2, 1, 0.1], [0.5, 0.4, 0.1, 1]])
LEVELS = [0.001, 0.05, 0.5, 0.95]
NEW = pd.DataFrame(
    [[0.5, -2, 1, 3], [np.nan, 1, 2, 0], [2, np.nan, -1, np.nan]], list("xyz"), list("abcd")
)


def model(data, copula=None, margins="normal", **options):
    return bv.Model(data, copula, margins, progress=False, **options)


@pytest.fixture(scope="module")
def data():
    x = np.random.default_rng(1).multivariate_normal(np.zeros(4), R, 500)
    return pd.DataFrame(x, columns=list("abcd"))


def partial(correlation, name, row):
    """Return the centre and the variance of a column given others, their count and their size."""
    seen = row.drop(name).dropna()
    inverse = np.linalg.inv(correlation.loc[seen.index, seen.index])
    link = correlation.loc[name, seen.index].to_numpy()
    return link @ inverse @ seen, 1 - link @ inverse @ link, len(seen), seen @ inverse @ seen


def correlation_of(vine):
    z = special.ndtri(vine.inverse_rosenblatt(special.ndtr(np.eye(vine.dim))))
    return pd.DataFrame(z.T @ z, vine.variables, vine.variables)


@pytest.mark.parametrize("name", ["a", "b"])
def test_a_gaussian_vine_gives_the_linear_regression_for_an_end_or_a_middle_column(data, name):
    path = bv.Vine(bv.Structure.dvine(list("abcd")), bv.PairCopula("gaussian", 0.1))
    fit = model(data, path, bv.margins.known("normal", loc=0, scale=1)).mle()
    mean, variance, *_ = np.transpose(
        [partial(correlation_of(fit.copula), name, row) for _, row in NEW.iterrows()]
    )
    found = fit.predict(name, NEW, LEVELS)
    assert (list(found), list(found.index)) == (LEVELS, list("xyz"))
    np.testing.assert_allclose(
        found, stats.norm.ppf(LEVELS, mean[:, None], variance[:, None] ** 0.5), atol=0.004
    )
    np.testing.assert_allclose(fit.predict(name, NEW), mean, atol=0.002)
    np.testing.assert_allclose(
        fit.predict(name, NEW[["c"]], 0.3),
        fit.predict(name, NEW[["c"]].reindex(columns=NEW.columns), 0.3),
    )
    np.testing.assert_allclose(fit.predict(name, NEW.drop(columns=name).to_numpy(), LEVELS), found)


def test_a_student_copula_gives_the_conditional_student(data):
    x = data / np.sqrt(np.random.default_rng(2).chisquare(4, (500, 1)) / 4)
    fit = model(
        x,
        bv.copulas.Student(variables=data.columns),
        bv.margins.known("student", loc=0, scale=1, nu=4),
    ).mle()
    nu = fit.parameters["nu"]
    for label, row in NEW.iterrows():
        t = pd.Series(stats.t.ppf(stats.t.cdf(row, 4), nu), row.index)
        mean, variance, count, size = partial(fit.copula.correlation, "b", t)
        own = stats.t.ppf(LEVELS, nu + count, mean, np.sqrt(variance * (nu + size) / (nu + count)))
        np.testing.assert_allclose(
            fit.predict("b", NEW, LEVELS).loc[label],
            stats.t.ppf(stats.t.cdf(own, nu), 4),
            rtol=1e-7,
        )


def test_the_grid_resolves_a_sharp_peak_with_heavy_tails():
    pairs = [
        bv.PairCopula("student", (0.998, 2.5)),
        bv.PairCopula("independence"),
        bv.PairCopula("independence"),
    ]
    vine = bv.Vine(bv.Structure.dvine(3), pairs)
    fit = model(vine.simulate(300, 1), vine, "uniform").mle()
    u, pair = np.array([[1e-6, 0.3], [0.7, 0.9]]), fit.copula.pairs[0, 1]
    found = fit.predict(1, u, LEVELS).to_numpy()
    levels = pair.hfunc1(np.repeat(u[:, 0], 4), found.ravel())
    np.testing.assert_allclose(special.ndtri(levels), special.ndtri(LEVELS * 2), atol=0.02)


def test_a_bare_copula_predicts_on_its_own_scale():
    copula, u = bv.copulas.Archimedean("clayton", 2.0, dim=3), np.array([[0.1, 0.6], [0.3, np.nan]])
    found = copula.predict(2, u, [0.05, 0.9]).to_numpy()
    # Given k others, Clayton's conditional CDF is a power of a ratio of the generators' sums.
    total, k = np.nansum(u**-2 - 1, axis=1)[:, None] + 1, np.array([[2], [1]])
    levels = (1 + (found**-2 - 1) / total) ** -(0.5 + k)
    np.testing.assert_allclose(levels, [[0.05, 0.9]] * 2, atol=0.002)
    with pytest.raises(ValueError, match=r"3.0 in row 0. Copula data must lie strictly inside"):
        copula.predict(2, {0: 3.0})


def test_a_posterior_predicts_with_the_mixture_of_its_draws(data):
    fit = model(data[:25][["a", "b"]], "gaussian", joint=True).sample(200, method="laplace", seed=1)
    rho, mean_a, sd_a, mean_b, sd_b = fit.draws.to_numpy().T
    law = stats.norm(mean_a + rho * sd_a * (3 - mean_b) / sd_b, sd_a * np.sqrt(1 - rho**2))
    found = fit.predict("a", {"b": [3.0]}, [0.05, 0.95], prob=0.8).iloc[0]
    for level in 0.05, 0.95:
        each = law.cdf(found[level, "value"])
        within_error(each.mean(), level, each.std() / 10)
        shares = [np.mean(law.ppf(level) < found[level, end]) for end in ("lower", "upper")]
        within_error(shares, [0.1, 0.9], 0.03)
    within_error(fit.predict("a", {"b": 3.0}), law.mean().mean(), law.mean().std() / 10)


def test_a_discrete_response_has_class_probabilities(data):
    grade = pd.Categorical.from_codes(
        np.digitize(data["a"], [-0.5, 0.6]), list("lmh"), ordered=True
    )
    table = data[["b", "d"]].assign(grade=grade, flag=data["c"] > 0)
    fit = model(table, "gaussian", "ranks", response="grade").mle()
    given = {"b": 1.0, "d": 0.5, "flag": True}
    found = fit.predict("grade", given).iloc[0]
    counted = fit.simulate(100_000, 1, given)["grade"].value_counts(normalize=True, sort=False)
    assert list(found.index) == list("lmh")
    within_error(found, counted.to_numpy(), np.sqrt(0.25 / 100_000))
    assert fit.predict("grade", given, [0.01, 0.99]).iloc[0].tolist() == ["l", "h"]
    drawn = fit.simulate(50_000, 1, rest := {"grade": "h", "flag": False})["b"]
    within_error(
        np.mean(drawn <= fit.predict("b", rest, 0.3).iloc[0, 0]), 0.3, np.sqrt(0.21 / 50_000)
    )


def test_a_response_vine_keeps_the_covariates_that_help(data):
    rng = np.random.default_rng(3)
    table = data.assign(
        noise=rng.normal(size=500), y=2 * data["c"] + data["a"] + rng.normal(size=500)
    )
    own = model(table, ["independence", "gaussian", "clayton"], "ranks", response="y")
    fit = own.mle()
    used = [
        e for e, pair in fit.copula.pairs.items() if "y" in e[:2] and pair.family != "independence"
    ]
    assert [set(edge) for edge in used[:2]] == [{"y", "c"}, {"y", "c", "a"}]
    assert len(used) <= 3  # BIC admits an idle covariate a few times in a hundred
    new = pd.DataFrame(rng.multivariate_normal(np.zeros(4), R, 2000), columns=list("abcd"))
    truth, found = 2 * new["c"] + new["a"], fit.predict("y", new, [0.05, 0.5, 0.95])
    assert (np.diff(found) >= 0).all()
    assert np.abs(found[0.5] - truth).median() < 0.15
    y = truth + rng.normal(size=2000)
    within_error(
        np.mean((found[0.05] < y) & (y < found[0.95])), 0.9, np.sqrt(0.09 / 2000 + 0.09 / 500)
    )
    assert own.with_data(table[:300]).copula.structure == fit.copula.structure
    assert {vine.structure.edges for vine in own.average_vines(1, members=4).vines} == {
        fit.copula.structure.edges
    }


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.predict("x", NEW), "response names 'x', but"),
        (
            lambda fit: fit.predict("a", NEW.rename(columns={"b": "B"})),
            "no column 'b', but has the unknown 'B'",
        ),
        (lambda fit: fit.predict("a", NEW, [5, 95]), "A quantile"),
        (lambda fit: fit.predict("a", NEW, []), "distinct probabilities"),
        (lambda fit: fit.predict("a", NEW, prob=0.9), "no intervals"),
        (lambda fit: fit.predict("a", NEW * np.inf), "must be finite"),
        (lambda fit: fit.predict("a", np.zeros((2, 2))), "have 2 columns"),
        (lambda fit: fit.predict("a", NEW[:0]), "no rows"),
    ],
)
def test_bad_predictions_are_refused(data, call, message):
    with pytest.raises(ValueError, match=message):
        call(model(data, "gaussian").mle())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"response": "y"}, "response names 'y', but"),
        ({"response": "a", "lags": 1}, "with lags"),
        ({"response": "a", "copula": gaussian_vine(bv.Structure.dvine(4), R)}, "a fixed copula"),
        ({"response": "a", "copula": {"structure": "cvine"}}, "Leave 'structure' out"),
    ],
)
def test_what_cannot_be_built_for_a_response_is_refused(data, options, message):
    with pytest.raises(ValueError, match=message):
        model(data, **options)
