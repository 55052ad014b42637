"""The likelihood of rows with interval cells, against values from elsewhere."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, special, stats

import bayesvine as bv
from bayesvine.multivariate.cells.integral import TOLERANCE
from bayesvine.numerics.intervals import Intervals
from tests.helpers import BASIC, compiled_of, differences, gaussian_vine, random_vine
from tests.likelihood.models import (
    VINE,
    P,
    every_row,
    grades,
    model_spec_of,
    normal_rectangle,
    normals,
    probabilities,
    terms,
)

NORMAL = bv.margins.known("normal", loc=0, scale=1)


def test_the_polychoric_correlation_of_a_table():
    x = pd.DataFrame(np.digitize(normals(0.55, 600), [-0.4, 0.8]))
    counts = pd.crosstab(x[0], x[1]).to_numpy()
    cuts = [special.ndtri(np.r_[0, counts.sum(k).cumsum()] / 600) for k in (1, 0)]

    def loglik(rho):
        cells = (np.array([cuts[0][i : i + 2], cuts[1][j : j + 2]]) for i, j in np.ndindex(3, 3))
        mass = [normal_rectangle(Intervals(*c.T), [[1, rho], [rho, 1]]) for c in cells]
        return counts.ravel() @ np.log(mass)

    best = optimize.minimize_scalar(lambda r: -loglik(r), bounds=(0, 0.9)).x
    for copula in "gaussian", bv.copulas.Gaussian(dim=2):
        fit = bv.Model(x, copula, discrete=[0, 1]).mle()
        assert fit.parameters.item() == pytest.approx(best, abs=1e-4)
        assert fit.integration_error == 0


@pytest.mark.parametrize("family", ["gaussian", "clayton", "gumbel", "frank"])
def test_one_parameter_saturates_a_two_by_two_table(family):
    x = normals(0.6, 400) > [0.5, -0.2]
    shares = pd.crosstab(x.a, x.b).to_numpy() / 400
    most = 400 * np.sum(shares * np.log(shares / np.outer(shares.sum(1), shares.sum(0))))
    fit = bv.Model(x, P(family)).mle()
    assert fit.loglik == pytest.approx(most, abs=1e-6)
    assert fit.converged


@pytest.mark.parametrize("kinds", ["ddddd", "dcdcc", "cddcd"])
def test_a_vine_against_pyvinecopulib(kinds):
    vine, margin = random_vine(3, 5, ["gaussian", *BASIC[3:]]), stats.poisson(2)
    u, steps = vine.simulate(300, seed=1), np.array(list(kinds)) == "d"
    x = np.where(steps, margin.ppf(u), u)
    theirs = vine.to_pyvinecopulib()
    theirs.var_types = list(kinds)
    ends = np.hstack([np.where(steps, margin.cdf(x - k), u) for k in (0, 1)])
    margins = [bv.margins.known("poisson", mean=2) if step else "uniform" for step in steps]
    found = terms(bv.Model(x, vine, margins), vine.parameters).sum()
    # It moves the ends at 0 to 1e-10.
    assert found == pytest.approx(theirs.loglik(np.asfortranarray(ends)), abs=1e-5)


@pytest.mark.parametrize("truncation", [1, 2, 4])
def test_the_probabilities_of_all_rows_add_up_to_one(truncation):
    vine = random_vine(5, 5, ["gaussian", "clayton", "frank"], truncation)
    rows = np.array(list(product(range(3), repeat=5)) * 2)
    model = bv.Model(np.random.default_rng(0).permutation(rows), vine, discrete=range(5))
    assert probabilities(model, vine.parameters).sum() / 2 == pytest.approx(1, abs=1e-10)


@pytest.mark.parametrize("truncation", [1, 4])
def test_missing_cells_leave_the_gaussian_margin_of_the_rest(truncation):
    correlation = 0.8 ** np.abs(np.subtract.outer(range(5), range(5)))
    if truncation > 1:
        correlation = 0.7 * correlation + 0.3 * np.eye(5)
    vine = gaussian_vine(bv.Structure.dvine(5).truncate(truncation), correlation)
    z = normals(correlation, 300).to_numpy()
    gaps = np.random.default_rng(2).random(z.shape) < 0.25
    gaps[0] = True
    expected = [
        stats.multivariate_normal.logpdf(row[s], cov=correlation[np.ix_(s, s)])
        - stats.norm.logpdf(row[s]).sum()
        if s.any()
        else 0
        for row, s in zip(z, ~gaps, strict=True)
    ]
    model = bv.Model(np.where(gaps, np.nan, z), vine, NORMAL, missing="impute")
    errors = terms(model, vine.parameters) - expected
    assert np.sqrt(np.mean(errors**2)) < 0.01
    fit = model.mle()
    assert abs(errors.sum()) < 4 * fit.integration_error < 1
    assert "is a numerical integral. The error of the log-likelihood is about" in str(fit)


def test_a_censored_cell_inside_a_vine_is_integrated():
    u = VINE.simulate(60, seed=1)
    model = bv.Model(u.assign(b=u.b.clip(upper=0.7)), VINE, "uniform", censored={"b": u.b > 0.7})
    expected = VINE.logpdf(u)
    for k in np.flatnonzero(u.b > 0.7):
        density = lambda b, k=k: VINE.pdf([u.a[k], b, u.c[k]]).item()  # noqa: E731
        expected[k] = np.log(integrate.quad(density, 0.7, 1, epsabs=0, limit=200)[0] / 0.3)
    assert terms(model, VINE.parameters) == pytest.approx(np.array(expected), abs=TOLERANCE)


def test_a_cell_that_could_be_drawn_last_needs_no_quadrature():
    pair = P("frank", 5)
    u = pair.simulate(20, seed=1)
    lower, upper = np.r_[0.2, [np.nan] * 19], np.r_[0.7, [np.nan] * 19]
    model = bv.Model(u, pair, "uniform", censored={1: (lower, upper)})
    expected = np.log(np.diff(pair.hfunc1(u[0, 0], [0.2, 0.7])) / 0.5)
    assert terms(model, [5]) == pytest.approx([*expected, *pair.logpdf(*u[1:].T)], abs=1e-12)


def test_a_missing_or_censored_grade_is_the_sum_over_its_values():
    x = grades(VINE.simulate(400, seed=1))
    fit = bv.Model(x, VINE, discrete=list("abc")).mle()
    table, theta = every_row(fit), fit.copula.parameters
    x.iloc[:3] = [[0, np.nan, 2], [np.nan, np.nan, 1], [1, 0, 1]]
    model = bv.Model(x, VINE, fit.margins, missing="impute", censored={"b": x.index == 2})
    expected = [table[0, :, 2].sum(), table[:, :, 1].sum(), table[1, 1, 1] + table[1, 2, 1]]
    assert probabilities(model, theta)[:3] == pytest.approx(expected, rel=1e-9)


def test_other_copulas_have_latent_values_inside_the_steps():
    copula = bv.copulas.Archimedean("clayton", 2.0, dim=3)
    x = grades(pd.DataFrame(copula.simulate(300, seed=1)))
    model = bv.Model(x, copula, discrete=range(3))
    ends = model_spec_of(model).data.log_odds
    u = special.expit([ends.lower, ends.upper])
    expected = sum(
        (-1) ** (3 - sum(c)) * copula.cdf(np.column_stack([u[k, :, j] for j, k in enumerate(c)]))
        for c in product((0, 1), repeat=3)
    )
    assert np.log(probabilities(model, [2.0])) == pytest.approx(np.log(expected), abs=0.03)
    assert "steps of latent variables" in str(model.mle())


@pytest.mark.parametrize(
    "options",
    [
        {"copula": VINE, "margins": ["ranks", "ranks", "poisson"]},
        {"copula": VINE, "margins": ["normal", "normal", "poisson"], "joint": True},
        {"copula": {"families": "frank", "weights": np.linspace(1, 2, 150)}, "discrete": ["c"]},
        {"copula": "frank", "varying": "time", "discrete": ["c"]},
    ],
    ids=["two steps", "joint", "weights", "varying"],
)
def test_the_graph_has_the_same_likelihood_and_its_gradient(options):
    u = VINE.simulate(150, seed=1)
    x = special.ndtri(u).assign(c=stats.poisson.ppf(u.c, 2))
    censored = {"b": x.b > 1}
    x = x.assign(b=x.b.clip(upper=1)).mask(np.random.default_rng(0).random(x.shape) < 0.1)
    model = bv.Model(x, missing="impute", censored=censored, **options)
    model_spec = model_spec_of(model)
    values = model_spec.start[: model_spec.size] + 0.01

    def total(values):
        return model_spec.pointwise(model_spec.completed(values)).sum()

    value, gradient = compiled_of(model).likelihood()(values)
    assert value == pytest.approx(total(values), abs=1e-8)
    assert gradient == pytest.approx(differences(total, values, 1e-5), rel=1e-4, abs=1e-4)


def test_the_claims_of_frees_and_valdez(shared):
    claims = pd.read_csv(shared("data/loss.csv"))
    x, cut = claims[["loss", "alae"]], claims["censored"].to_numpy() == 1
    fit = bv.Model(x, P("gumbel"), "pareto", joint=True, censored={"loss": cut}).mle()
    theta, scale1, xi1, scale2, xi2 = fit.parameters
    # The published fit has the scale and the shape of Lomax's law.
    found = [theta, scale1 / xi1, 1 / xi1, scale2 / xi2, 1 / xi2]
    assert found == pytest.approx([1.453, 14036, 1.122, 14219, 2.118], rel=2e-3)
    assert fit.summary()["se"].iloc[0] == pytest.approx(0.034, abs=1e-3)
    loss, alae = stats.genpareto(xi1, scale=scale1), stats.genpareto(xi2, scale=scale2)
    u, v, pair = loss.cdf(x.loss), alae.cdf(x.alae), P("gumbel", theta)
    own = np.where(cut, np.log1p(-pair.hfunc2(u, v)), pair.logpdf(u, v) + loss.logpdf(x.loss))
    assert fit.loglik == pytest.approx(np.sum(own + alae.logpdf(x.alae)), abs=1e-6)
