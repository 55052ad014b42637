from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import bayesvine as bv
from bayesvine import above, below, between
from bayesvine.cli.inputs import scenario
from bayesvine.tables.schema import Schema
from tests.helpers import gaussian_vine, random_vine, within_error
from tests.io.specimens import NAMES

SAVED = Path(__file__).parents[1] / "io" / "saved"
R = np.array([[1, 0.6, 0.3, 0.5], [0.6, 1, 0.2, 0.4], [0.3, 0.2, 1, 0.1], [0.5, 0.4, 0.1, 1]])


def same_means(a, b):
    a, b = np.asarray(a, float), np.asarray(b, float)
    within_error(a.mean(axis=0), b.mean(axis=0), np.hypot(stats.sem(a), stats.sem(b)) + 1e-12)


@pytest.fixture(scope="module")
def normal_fit():
    x = np.random.default_rng(1).multivariate_normal(np.zeros(4), R, 400)
    return bv.Model(pd.DataFrame(x, columns=list("abcd")), "gaussian", "normal", progress=False)


def test_a_range_of_one_in_a_million_beside_an_exact_value():
    vine = gaussian_vine(bv.Structure.dvine(4), R)
    z = special.ndtri(vine.simulate(20_000, 1, {0: below(1e-6), 3: special.ndtr(1.0)}))
    first = stats.truncnorm(-np.inf, (special.ndtri(1e-6) - 0.5) / 0.75**0.5, 0.5, 0.75**0.5)
    assert stats.kstest(z[:, 0], first.cdf).pvalue > 0.001
    assert len(np.unique(z[:, 0])) > 19_900
    slopes = np.linalg.solve(R[np.ix_([0, 3], [0, 3])], R[[0, 3], 1])
    residuals = (z[:, 1] - z[:, [0, 3]] @ slopes) / np.sqrt(1 - slopes @ R[[0, 3], 1])
    assert stats.kstest(residuals, "norm").pvalue > 0.001


@pytest.mark.parametrize(
    "copula",
    [random_vine(2, 4), bv.copulas.Student(R, 3), bv.copulas.Archimedean("gumbel", 2.0, dim=4)],
)
def test_ranges_give_the_rows_that_rejection_keeps(copula):
    u = copula.simulate(300_000, 1)
    kept = u[(u[:, 3] > 0.8) & (abs(u[:, 0] - 0.4) < 0.2)]
    drawn = copula.simulate(10_000, 2, {3: above(0.8), 0: between(0.2, 0.6)})
    same_means(np.c_[drawn, drawn**2], np.c_[kept, kept**2])


def test_each_row_may_have_its_own_exact_value():
    vine, values = gaussian_vine(bv.Structure.dvine(4), R), np.tile([0.02, 0.97], 5000)
    drawn = vine.simulate(10_000, 1, {3: values, 0: above(0.9)})
    for k in 0, 1:
        u = vine.simulate(200_000, 2, {3: values[k]})
        same_means(drawn[k::2], u[u[:, 0] > 0.9])


def test_discrete_columns_have_whole_steps():
    z = np.random.default_rng(1).multivariate_normal(np.zeros(3), R[:3, :3], 500)
    grade = pd.Categorical.from_codes(np.digitize(z[:, 1], [-0.5, 0.6]), list("lmh"), ordered=True)
    table = pd.DataFrame({"a": z[:, 0], "grade": grade, "flag": z[:, 2] > 0.3})
    path = bv.Vine(bv.Structure.dvine(["a", "grade", "flag"]), bv.PairCopula("gaussian", 0.3))
    fit = bv.Model(table, path).mle()
    x = fit.simulate(200_000, 1)
    event, given = x["a"] > 1, (x["grade"] > "l") & x["flag"]
    found = fit.probability({"a": above(1)}, {"grade": above("l"), "flag": True})
    within_error(found.value, event[given].mean(), np.hypot(found.error, stats.sem(event[given])))
    assert fit.probability({"grade": below("m")}).value == pytest.approx(np.mean(grade <= "m"))
    drawn = fit.simulate(5000, 1, {"a": above(1), "flag": True})
    same_means(drawn["grade"].cat.codes, x["grade"].cat.codes[event & x["flag"]])


def test_a_posteriors_interval_is_that_of_its_draws(normal_fit):
    x = pd.DataFrame(normal_fit.mle().simulate(200, 1)[["a", "b"]])
    fit = bv.Model(x, "gaussian", "normal", joint=True).sample(200, method="laplace", seed=1)
    found, draws = fit.probability({"a": above(2)}, {"b": 2.5}), fit.draws.to_numpy().T
    rho, (mean_a, sd_a, mean_b, sd_b) = draws[0], draws[1:]
    each = stats.norm.sf((2 - mean_a) / sd_a, rho * (2.5 - mean_b) / sd_b, np.sqrt(1 - rho**2))
    within_error(found.value, each.mean(), found.error)
    shares = np.mean(each < np.reshape(found.interval, (2, 1)), axis=1)
    within_error(shares, [0.05, 0.95], np.sqrt(0.05 * 0.95 / 400))


def test_a_stress_range_holds_on_the_first_step_alone(normal_fit):
    fit = normal_fit.mle()
    paths = fit.simulate_paths(4000, 2, 1, {"a": below(quantile=1e-6), "b": [0.5, 0.25]})
    assert (paths[:, 0, 0] < fit.margins["a"].quantile(1e-6)).all()
    assert (paths[:, :, 1] == [0.5, 0.25]).all()
    same_means(paths[:, 1], fit.simulate(4000, 2, {"b": 0.25}))


def test_a_stressed_forecast_has_each_draws_own_var(normal_fit):
    fit = normal_fit.sample(method="laplace", seed=1, calibrate=False)
    given = {"a": below(-3), "c": above(1)}
    found = bv.risk.forecast(fit, level=0.95, seed=1, given=given, paths=40_000, draws=100)
    margins, each = list(fit.margins.values()), []
    for theta in fit.draws.to_numpy()[np.linspace(0, 3999, 100).astype(int)]:
        limits = {"a": below(margins[0].cdf(-3)), "c": above(margins[2].cdf(1))}
        u = fit.copula.with_parameters(theta).simulate(20_000, 1, limits).to_numpy()
        each.append(
            np.quantile(-sum(m.quantile(x) for m, x in zip(margins, u.T, strict=True)) / 4, 0.95)
        )
    assert np.ptp(np.quantile(each, [0.05, 0.95])) > 0.1
    np.testing.assert_allclose(found.var_interval, np.quantile(each, [0.05, 0.95]), atol=0.03)
    assert found.contributions.sum() == pytest.approx(found.es)


def test_covar_has_its_normal_closed_form(normal_fit):
    x = normal_fit.mle().simulate(500, 1)[["a", "b"]]
    model = bv.Model(x, "gaussian", "normal")
    fit, z = model.mle(), special.ndtri(0.95)
    (rho,), (mean, sd) = fit.parameters, fit.margins["b"].parameters
    usual = sd * np.sqrt(1 - rho**2) * z - mean
    table = bv.risk.covar(fit, "a", "b", 0.95, seed=1)
    within_error(table["value"], [usual + rho * sd * z, usual, rho * sd * z], table["mc_error"])
    beyond, draws = bv.risk.covar(fit, "a", "b", 0.95, 1, distress="beyond"), fit.simulate(10**6, 1)
    tail = -draws["b"][draws["a"] < draws["a"].quantile(0.05)]
    assert beyond.loc["CoVaR", "value"] == pytest.approx(tail.quantile(0.95), abs=0.04)
    band = bv.risk.covar(model.sample(method="laplace", seed=1), "a", "b", 0.95, 1, draws=60)
    assert (
        band.loc["delta", "lower"] < rho * sd * z < band.loc["delta", "upper"] < rho * sd * z + 0.25
    )


def test_the_command_line_reads_ranges():
    found = scenario(
        ["=USD<-2%", "£ $x$ > q99%", "<b>>-1", "<b><0.5"], schema := Schema(tuple(NAMES))
    )
    assert found == dict(
        zip(NAMES, [below(-0.02), above(quantile=0.99), between(-1, 0.5)], strict=True)
    )
    assert scenario(["=USD=1%"], schema) == {"=USD": 0.01}
    for bad in (
        ["x<1"],
        ["=USD<1", "=USD=0"],
        ["=USD<1", "=USD<2"],
        ["=USD<1", "=USD>q0.1"],
        ["=USD"],
    ):
        with pytest.raises(ValueError, match="--given (has|names 'x')"):
            scenario(bad, schema)


def test_a_hurdle_column_is_given_zeros_and_amounts_in_one_call():
    fit, rest = bv.load(SAVED / "version2-mixed" / "mixed.nc"), {NAMES[0]: above(0.001)}
    drawn = fit.simulate(2000, 1, {NAMES[2]: np.tile([0.0, 0.002], 1000)} | rest)[NAMES[:2]]
    for k, x in enumerate([0.0, 0.002]):
        same_means(drawn[k::2], fit.simulate(1000, 2, {NAMES[2]: x} | rest)[NAMES[:2]])
