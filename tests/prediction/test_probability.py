import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special, stats

import bayesvine as bv
from bayesvine import above, below, between
from bayesvine.multivariate.conditional import boxes
from tests.helpers import gaussian_vine, random_vine, within_error

EQUAL = np.where(np.eye(5), 1, 0.5)


def normal_box(lower, upper, rho=0.5):
    """Integrate over the one factor of equally correlated normals."""
    f = np.linspace(-14, 14, 2801)[:, None]
    ends = ((np.array(end) - rho**0.5 * f) / (1 - rho) ** 0.5 for end in (lower, upper))
    low, high = ends
    probabilities = np.where(
        low > 0, special.ndtr(-low) - special.ndtr(-high), special.ndtr(high) - special.ndtr(low)
    )
    return integrate.trapezoid(stats.norm.pdf(f[:, 0]) * probabilities.prod(axis=1), f[:, 0])


def student_box(lower, upper, nu):
    s = np.linspace(-14, 3, 341)
    each = [normal_box(np.multiply(lower, np.exp(x)), np.multiply(upper, np.exp(x))) for x in s]
    return integrate.trapezoid(each * stats.chi.pdf(np.exp(s), nu, scale=nu**-0.5) * np.exp(s), s)


def student_vine(structure, nu):
    pairs = gaussian_vine(structure, EQUAL).pairs
    return bv.Vine(
        structure,
        [bv.PairCopula("student", (p.parameters[0], nu + e.tree - 1)) for e, p in pairs.items()],
    )


def close(found, truth):
    assert found.error < 0.01 * found.value
    within_error(found.value, truth, found.error + 1e-4 * truth)


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize("columns", [range(5), [0, 3]])
def test_rare_gaussian_events(seed, columns):
    q = 3e-5 if len(columns) == 5 else 2e-6
    truth = normal_box([-special.ndtri(q)] * len(columns), [np.inf] * len(columns))
    assert truth < 3e-8
    for copula in gaussian_vine(bv.Structure.random(5, seed), EQUAL), bv.copulas.Gaussian(EQUAL):
        close(copula.probability({j: above(1 - q) for j in columns}, seed=seed), truth)


@pytest.mark.parametrize(
    ("signs", "q"), [([1] * 5, 2e-7), ([1, 0, 0, 0, -1], 1e-6), ([1, -1, 1, -1, 1], 1e-4)]
)
def test_rare_student_events_in_any_corner(signs, q):
    t, held = stats.t.isf(q, 4), np.flatnonzero(signs)
    up = np.array(signs)[held] > 0
    truth = student_box(np.where(up, t, -np.inf), np.where(up, np.inf, -t), 4)
    events = {j: above(1 - q) if signs[j] > 0 else below(q) for j in held.tolist()}
    assert truth < 1e-7
    for copula in student_vine(bv.Structure.dvine(5), 4), bv.copulas.Student(EQUAL, 4):
        close(copula.probability(events), truth)


@pytest.mark.parametrize("family", ["clayton", "gumbel"])
def test_archimedean_events_follow_their_cdf(family):
    copula = bv.copulas.Archimedean(family, 2.0, dim=4)
    for limits in [1e-4, 1e-3, 1.0, 1e-5], [0.3, 0.5, 0.2, 0.9]:
        close(copula.probability({j: below(u) for j, u in enumerate(limits)}), copula.cdf(limits))
    found = copula.probability({j: above(1 - 1e-6) for j in range(4)}, how="any")
    close(found, 1 - copula.cdf([1 - 1e-6] * 4))
    assert found.return_period == 1 / found.value


def test_given_values_and_ranges_follow_the_conditional_normal():
    vine, z = gaussian_vine(bv.Structure.dvine(5), EQUAL), special.ndtr
    # Given one variable at 3, the others have mean 1.5, variance 3/4 and correlation 1/3.
    lower, upper = (np.array([[4.0, -1, 2], [np.inf, 0, np.inf]]) - 1.5) / 0.75**0.5
    truth = normal_box(lower, upper, 1 / 3) / normal_box(lower[2:], upper[2:], 1 / 3)
    events = {0: above(z(4)), 1: between(z(-1), 0.5)}
    for copula in vine, bv.copulas.Gaussian(EQUAL):
        close(copula.probability(events, {4: z(3), 2: above(z(2))}), truth)
    close(vine.probability({0: below(0.1)}, {0: below(0.4)}), 0.25)


def test_any_family_agrees_with_counting():
    vine = random_vine(3, 5)
    u = vine.simulate(400_000, 1)
    events = {4: above(0.8), 0: below(0.3), 2: between(0.2, 0.5)}
    happened, given = (
        np.array([u[:, 4] > 0.8, u[:, 0] <= 0.3, abs(u[:, 2] - 0.35) < 0.15]),
        u[:, 1] > 0.7,
    )
    for how, counted in ("all", happened.all(axis=0)[given]), ("any", happened.any(axis=0)[given]):
        found = vine.probability(events, {1: above(0.7)}, how=how)
        within_error(found.value, counted.mean(), np.hypot(found.error, stats.sem(counted)))


def test_the_reported_error_is_the_spread_over_seeds():
    vine, events = random_vine(5, 5), {j: above(0.999) for j in range(4)}
    values, errors = np.transpose(
        [(p.value, p.error) for p in (vine.probability(events, seed=s) for s in range(20))]
    )
    within_error(values.std(ddof=1) / errors.mean(), 1, 1 / np.sqrt(38), 3)


def test_the_cdf_keeps_its_relative_accuracy_at_both_ends():
    vine, q = student_vine(bv.Structure.dvine(5), 4), 1e-7
    assert vine.cdf([1, 1, 0.9999, 1, 1]) == 0.9999
    t = stats.t.isf(q, 4)
    both = student_box([t, t], [np.inf] * 2, 4)
    assert vine.cdf([q, 1, 1, 1, q]) == pytest.approx(both, rel=0.02)
    assert 1 - vine.cdf([1 - q, 1, 1, 1, 1 - q]) == pytest.approx(2 * q - both, rel=0.01)
    gaussian = gaussian_vine(bv.Structure.dvine(5), EQUAL)
    limits = np.array([0.5, 0.3, 1e-3, 1e-4, 1e-7])
    truth = normal_box([-np.inf] * 5, special.ndtri(limits))
    assert gaussian.cdf(limits) == pytest.approx(truth, rel=0.02)


@pytest.mark.parametrize(
    ("events", "given", "message"),
    [
        (lambda: {}, None, "no event"),
        (lambda: {0: 0.5}, None, "not a range"),
        (lambda: {"x": above(0.5)}, None, "events names 'x', but"),
        (lambda: {0: above(3.0)}, None, "outside a copula's scale"),
        (lambda: {0: between(0.6, 0.4)}, None, "is empty"),
        (lambda: {0: above(0.9)}, {0: below(0.5)}, "impossible"),
        (lambda: {0: above(0.9)}, {0: 0.95}, "leave it out of the event"),
        (lambda: {0: above(0.9, quantile=0.9)}, None, "or else quantile="),
        (lambda: {0: below(quantile=5)}, None, "Pass a probability"),
        (lambda: {0: below(np.nan)}, None, "not NaN"),
        (lambda: {0: below("high")}, None, "holds numbers"),
    ],
)
def test_bad_questions_are_refused(events, given, message):
    with pytest.raises(ValueError, match=message):
        bv.copulas.Gaussian(EQUAL).probability(events(), given)


def test_an_error_that_stays_large_gives_a_warning(monkeypatch):
    monkeypatch.setattr(boxes, "learn", lambda _, size, rng: boxes.Proposal.plain(size))
    with pytest.warns(bv.ConvergenceWarning, match="probability is unreliable"):
        gaussian_vine(bv.Structure.dvine(5), EQUAL).probability(
            {0: below(0.1), 2: below(1e-40), 4: above(1 - 1e-12)}
        )


def test_a_fit_answers_on_the_datas_scale():
    x = pd.DataFrame(
        np.random.default_rng(1).multivariate_normal([1, 2, 3], EQUAL[:3, :3], 300),
        columns=list("abc"),
    )
    fit = bv.Model(x, bv.copulas.Gaussian(variables=list("abc")), "normal").mle()
    mean, sd = np.transpose([list(m.parameters) for m in fit.margins.values()])
    rho = fit.copula.correlation.loc["a", "c"]
    truth = normal_box([(5 - mean[0]) / sd[0], special.ndtri(0.999)], [np.inf] * 2, rho)
    found = fit.probability({"a": above(5), "c": above(quantile=0.999)})
    close(found, truth)
    assert found.interval is None
    close(
        fit.probability({"a": above(5)}, {"c": 6.0}),
        stats.norm.sf((5 - mean[0]) / sd[0], rho * (6 - mean[2]) / sd[2], np.sqrt(1 - rho**2)),
    )
    assert fit.probability({"a": above(-np.inf), "b": below(0)}, how="any").value == 1
    with pytest.raises(ValueError, match="impossible under its ranks margin"):
        bv.Model(x, "gaussian").mle().probability({"a": above(10)})
