import itertools

import numpy as np
import pandas as pd
import pytest
from mpmath import mp, mpf
from scipy import stats

import bayesvine as bv
from bayesvine import copulas
from bayesvine.multivariate.copula import spec_of
from tests.helpers import gaussian_vine, short_run, within_error

R = np.corrcoef(np.random.default_rng(0).normal(size=(4, 8)))
U = np.random.default_rng(1).uniform(0.05, 0.95, (5, 4))


def test_elliptical_copulas_against_scipy_and_their_vines():
    t, vine = stats.t.ppf(U, 4.5), gaussian_vine(bv.Structure.dvine(4), R)
    expected = stats.multivariate_t(shape=R, df=4.5).logpdf(t) - stats.t.logpdf(t, 4.5).sum(axis=1)
    assert copulas.Student(R, 4.5).logpdf(U) == pytest.approx(expected)
    assert copulas.Gaussian(R).logpdf(U) == pytest.approx(vine.logpdf(U))
    pairs = {
        e: bv.PairCopula("student", (*p.parameters, 3.5 + e.tree)) for e, p in vine.pairs.items()
    }
    assert bv.Vine.from_edges(pairs).logpdf(U) == pytest.approx(expected)


def clayton(u, theta):
    return (np.sum(u**-theta, axis=1) - u.shape[1] + 1) ** (-1 / theta)


def mixture(w):
    return 0.5 * (np.prod(w**1.5, axis=1) + np.prod(2 * w - w**1.5, axis=1))


def koehler(u, alphas):
    total = [sum(a for s, a in alphas.items() if j in s) for j in range(4)]
    x, value = u ** (1 / np.array(total)), u.prod(axis=1)
    for s, a in alphas.items():
        value *= (
            sum(x[:, s].prod(axis=1) / x[:, j] for j in s) - (len(s) - 1) * x[:, s].prod(axis=1)
        ) ** -a
    return value


def test_cdfs_are_those_of_the_papers():
    frank, f = np.expm1(-2 * U) / np.expm1(-2), (np.expm1(-2 * U) / np.expm1(-2)) ** 0.6
    inner = mixture(1.3 - (1.3**-0.5 * (1 - U) + U * 0.3**-0.5) ** -2)
    expected = {
        "L1": clayton(U**0.6, 2) * np.prod(U**0.4, axis=1),
        "L2": clayton(f, 2) * np.prod(U / f, axis=1),
        "L3": clayton(U**0.6, 2) * clayton(U**0.4, 0.3),
        "L4": clayton(f, 2) * clayton(U / f, 0.3),
        "GMLF": -np.log1p(np.expm1(-2) * mixture(frank)) / 2,
        "GML2": ((1.3 - inner) ** -0.5 - 1.3**-0.5) / (0.3**-0.5 - 1.3**-0.5),
    }
    for kind, values in expected.items():
        assert copulas.Liebscher(kind, dim=4).cdf(U) == pytest.approx(values), kind
    for kind, sizes in {"pairs": (1, 2), "augmented": (1, 2, 4), "full": (1, 2, 3, 4)}.items():
        sets = [s for k in sizes for s in itertools.combinations(range(4), k)]
        alphas = dict(zip(sets, np.linspace(0.05, 0.4, len(sets)), strict=True))
        assert copulas.KoehlerSymanowski(kind, list(alphas.values()), dim=4).cdf(
            U
        ) == pytest.approx(koehler(U, alphas))
    poisson = np.expm1(2 * clayton(np.log1p(U * np.expm1(2)) / 2, 1.5)) / np.expm1(2)
    assert copulas.Morillas("clayton", "poisson", (1.5, 2), dim=4).cdf(U) == pytest.approx(poisson)


GENERATORS = {
    "clayton": (lambda t, a: (1 + t) ** (-1 / a), lambda u, a: u**-a - 1),
    "gumbel": (lambda t, a: mp.exp(-(t ** (1 / a))), lambda u, a: (-mp.log(u)) ** a),
    "frank": (
        lambda t, a: -mp.log1p(mp.expm1(-a) * mp.exp(-t)) / a,
        lambda u, a: -mp.log(mp.expm1(-a * u) / mp.expm1(-a)),
    ),
    "joe": (lambda t, a: 1 - (-mp.expm1(-t)) ** (1 / a), lambda u, a: -mp.log1p(-((1 - u) ** a))),
}


@pytest.mark.parametrize("family", GENERATORS)
def test_fifty_dimensions_against_arbitrary_precision(family):
    copula, (psi, inverse) = copulas.Archimedean(family, 3.0, dim=50), GENERATORS[family]
    u = copula.simulate(1, seed=1)[0]
    with mp.workdps(60):
        slopes = sum(mp.log(abs(mp.diff(lambda x: inverse(x, mpf(3)), mpf(x)))) for x in u)
        expected = slopes + mp.log(
            mp.diff(lambda t: psi(t, mpf(3)), sum(inverse(mpf(x), 3) for x in u), 50)
        )
    assert copula.logpdf(u) == pytest.approx(float(expected), rel=1e-10)


@pytest.mark.parametrize("family", GENERATORS)
def test_samplers_hold_under_extreme_dependence(family):
    u = copulas.Archimedean(family, 300.0, dim=3).simulate(5000, seed=1)
    assert stats.kstest(u[:, 0], "uniform").pvalue > 1e-3
    assert stats.kendalltau(u[:, 0], u[:, 2]).statistic == pytest.approx(
        bv.PairCopula(family, 300).tau, abs=0.002
    )


@pytest.mark.parametrize("family", ["frank", "joe"])
@pytest.mark.parametrize("thetas", [(1.5, 2.5, 4, 9), (1, 1, 30, 30)])
def test_a_deep_nested_density_against_arbitrary_precision(family, thetas):
    (psi, inverse), (a, b, c, d) = GENERATORS[family], thetas
    copula = copulas.Nested(family, (a, [(b, [0, (d, [1, 2])]), (c, [3, 4])]))

    def joined(theta, *u):
        return psi(sum(inverse(x, mpf(theta)) for x in u), mpf(theta))

    def cdf(*u):
        return joined(a, joined(b, u[0], joined(d, *u[1:3])), joined(c, *u[3:]))

    for u in copula.simulate(1, seed=1)[0], np.full(5, 1e-9), np.full(5, 0.999):
        with mp.workdps(300):
            point, step = list(map(mpf, u)), mpf(1e-20)
            slope = sum(
                int(np.prod(signs))
                * cdf(*(x + s * step for x, s in zip(point, signs, strict=True)))
                for signs in itertools.product([-1, 1], repeat=5)
            )
            expected = float(cdf(*point)), float(mp.log(slope / (2 * step) ** 5))
        assert (copula.cdf(u), copula.logpdf(u)) == pytest.approx(expected, rel=1e-9, abs=0)


@pytest.mark.parametrize("family", ["frank", "joe"])
def test_a_tree_is_found_in_any_family(family):
    u = copulas.Nested(family, (2.0, ["a", (6.0, ["b", "c"])])).simulate(1000, seed=1)
    assert copulas.Nested.from_data(u, family).parameter_names == ["a,b,c:theta", "b,c:theta"]


def test_a_deep_nested_clayton_has_each_pair_right():
    u = copulas.Nested("clayton", (0.3, [0, (1.0, [1, (4.0, [2, 3])])])).simulate(20_000, seed=1)
    found = [stats.kendalltau(u[:, j], u[:, 3]).statistic for j in range(3)]
    within_error(found, [0.3 / 2.3, 1 / 3, 4 / 6], 0.7 / 20_000**0.5)


def test_the_published_nested_gumbel_values(shared):
    copula = copulas.Nested("gumbel", (1.25, [(5 / 3, [0, 1]), (2.5, [2, 3, 4])]))
    assert copula.loglik(pd.read_csv(shared("data/dnac_ex1.csv"))) == pytest.approx(
        450.654, abs=5e-4
    )
    u = pd.read_csv(shared("data/dnac_ex4.csv"))
    fit = bv.Model(u, copulas.Nested("gumbel", (1.1, [0, (1.5, [1, 2])])), "uniform").mle()
    assert fit.loglik == pytest.approx(82.82763, abs=1e-4)
    assert fit.parameters.to_numpy() == pytest.approx([1.3618, 1.9150], abs=5e-4)


def test_the_published_estimated_tree(shared):
    theta, groups = copulas.Nested.from_data(
        bv.pseudo_obs(pd.read_csv(shared("data/finData.csv")))
    ).tree
    assert round(theta, 2) == 1.51
    assert {(round(t, 2), *sorted(names)) for t, names in groups} == {
        (2.09, "FP", "RDSA"),
        (2.83, "CVX", "XOM"),
    }


def test_close_levels_of_a_tree_can_be_merged():
    u = copulas.Nested("clayton", (1.0, [0, 1, (4.0, [2, 3, 4])])).simulate(3000, seed=1)
    assert copulas.Nested.from_data(u, "clayton", merge=0.5).parameter_names == [
        "0,1,2,3,4:theta",
        "2,3,4:theta",
    ]


def test_the_prior_on_correlations_is_lkj():
    draws = bv.Model(U, copulas.Gaussian(dim=4), "uniform").sample_prior(1500, seed=1).draws
    assert (
        min(stats.kstest((draws[name] + 1) / 2, stats.beta(2, 2).cdf).pvalue for name in draws)
        > 1e-4
    )


@short_run
@pytest.mark.parametrize(
    "copula",
    [copulas.Student(0.4, 5, dim=3), copulas.Nested("gumbel", (1.3, [0, (2.2, [1, 2])]))],
    ids=["student", "nested"],
)
def test_posteriors_and_forecasts(copula):
    model = bv.Model(stats.norm.ppf(copula.simulate(500, seed=1)), copula)
    posterior = model.sample(200, chains=2, seed=1)
    summary = posterior.summary()
    within_error(summary["mean"], copula.parameters, summary["sd"])
    within_error(model.map().parameters, summary["mean"], 0.25 * summary["sd"])
    forecast = bv.risk.forecast(posterior, level=0.95, seed=1, paths=20_000, draws=30)
    assert forecast.var_interval[0] < forecast.var < forecast.var_interval[1]


def test_empirical_copulas():
    pair = bv.PairCopula("frank", 4)
    data = bv.pseudo_obs(pair.simulate(4000, seed=1))
    points = np.array([[0.3, 0.6], [0.02, 0.99], [1, 1]])
    truth, (low, high) = pair.cdf(*points.T), copulas.frechet_bounds(points)
    assert np.all((low <= truth) & (truth <= high))
    assert low == pytest.approx([0, 0.01, 1])
    within_error(copulas.empirical(data, points), truth, 0.25 / 4000**0.5)
    plain, linear = (copulas.smoothed(data, points, 0.1, flag) - truth for flag in (False, True))
    assert (
        np.abs(linear).max() < 0.01 < np.abs(plain[2])
    )  # only the plain kernel leaks past the edge
    assert abs(plain[0]) < 0.01


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: copulas.Gaussian(-0.9, dim=3), "not form a positive definite matrix"),
        (lambda: copulas.Student(), "dim="),
        (
            lambda: copulas.Nested("gumbel", (2.0, [0, (1.5, [1, 2])])),
            "at least that of the one around it",
        ),
        (lambda: copulas.Nested("gumbel", (2.0, [0, (3, [0, 1])])), "0 is duplicated"),
        (lambda: copulas.KoehlerSymanowski(dim=8), "at most 7 variables, not 8"),
        (lambda: copulas.Archimedean("frank", -2, dim=3), "theta is -2.0"),
    ],
)
def test_bad_input(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_a_frank_copula_of_two_variables_takes_either_sign():
    pair, copula = bv.PairCopula("frank", -4), bv.copulas.Archimedean("frank", -4, dim=2)
    u = copula.simulate(500, seed=1)
    assert copula.logpdf(u) == pytest.approx(pair.logpdf(*u.T))
    assert copula.cdf(u) == pytest.approx(pair.cdf(*u.T))
    model = bv.Model(u, bv.copulas.Archimedean("frank", dim=2))
    for method in "mle", "map":
        ours, theirs = (getattr(m, method)().parameters.item() for m in (model, bv.Model(u, pair)))
        assert ours == pytest.approx(theirs, rel=1e-4)
    with pytest.raises(ValueError, match="theta"):
        bv.copulas.Archimedean("frank", -4, dim=3)


def test_a_correlation_frame_needs_labels_only_on_its_columns():
    matrix = pd.DataFrame([[1, 0.7], [0.7, 1]], columns=["a", "b"])
    assert bv.copulas.Gaussian(matrix) == bv.copulas.Gaussian(0.7, variables=["a", "b"])
    with pytest.raises(ValueError, match="'c'"):
        bv.copulas.Gaussian(matrix, variables=["a", "c"])


def test_the_rough_estimate_of_a_wide_student_copula_is_near_the_truth():
    truth = bv.copulas.Student(0.4 + 0.6 * np.eye(32), 6)
    found = spec_of(truth).rough_estimate(np.asarray(truth.simulate(2000, seed=1)))
    assert 4.5 < found[-1] < 8
    within_error(found[:-1], 0.4, 0.022, 4.5)  # about (1 - rho**2) / sqrt(n), for 496 pairs
