import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import bayesvine as bv
from tests.helpers import BASIC, chain_error, random_vine, short_run, within_error

P = bv.PairCopula


@pytest.mark.parametrize("method", ["nuts", "hmc"])
def test_a_small_posterior_matches_quadrature(method):
    vine = bv.Vine(
        bv.Structure.dvine(3), [P("student", (0.5, 5)), P("clayton", 1, 90), P("independence")]
    )
    u = vine.simulate(30, seed=1)
    posterior = bv.Model(u, vine, "uniform").sample(2000, seed=1, method=method)
    # The two edges are independent a posteriori. SciPy gives their likelihoods on a grid.
    tau = np.linspace(-1, 1, 402)[1:-1]
    nu = 2 + stats.gamma.ppf((np.arange(200) + 0.5) / 200, 2, scale=10)
    rho, t = np.sin(np.pi / 2 * tau)[:, None, None], stats.t.ppf(u[:, :2].T[:, None], nu[:, None])
    form = (t[0] ** 2 + t[1] ** 2 - 2 * rho * t[0] * t[1]) / (1 - rho**2)
    df = nu[:, None]
    student = (
        -0.5 * np.log1p(-(rho**2))
        - (df / 2 + 1) * np.log1p(form / df)
        - stats.t.logpdf(t, df).sum(axis=0)
    ).sum(axis=2)
    theta, (a, b) = (2 * tau / (1 - tau))[(tau > 0) & (tau < 0.9), None], (u[:, 2], 1 - u[:, 1])
    clayton = (
        np.log1p(theta)
        - (1 + theta) * np.log(a * b)
        - (2 + 1 / theta) * np.log(a**-theta + b**-theta - 1)
    ).sum(axis=1)
    weights = special.softmax(student)
    grids = (
        (rho.ravel(), weights.sum(axis=1)),
        (nu, weights.sum(axis=0)),
        (theta.ravel(), special.softmax(clayton)),
    )
    for (values, mass), draws in zip(grids, posterior.draws.to_numpy().T, strict=True):
        mean = mass @ values
        sd = np.sqrt(mass @ (values - mean) ** 2)
        # These chains forget within a few draws, and the error of 20 batches is itself 16% off.
        for statistic, truth in (np.mean, mean), (np.std, sd):
            within_error(statistic(draws), truth, chain_error(statistic, draws, 80))


@short_run
@pytest.mark.parametrize(("asked", "rates"), [(None, [0.8, 0.97]), (0.7, [0.7])])
def test_a_rare_divergence_brings_one_run_with_smaller_steps(monkeypatch, asked, rates):
    from bayesvine.inference.mcmc import sampling

    run, seen = sampling._run, []

    def diverging_once(*args, **settings):
        points, stats = run(*args, **settings)
        seen.append(settings["target_accept"])
        return points, stats.assign(diverging=(stats["diverging"].draw == 0) & (len(seen) == 1))

    monkeypatch.setattr(sampling, "_run", diverging_once)
    model = bv.Model(P("frank", 3).simulate(100, seed=1), "frank", "uniform")
    assert model.sample(100, 50, 1, seed=1, target_accept=asked).divergences == len(rates) % 2
    assert seen == rates


@pytest.mark.study
def test_a_five_variable_vine_is_recovered():
    truth = random_vine(1, 5, BASIC[1:])
    u = truth.simulate(1000, seed=1)
    model = bv.Model(
        u,
        bv.Vine(truth.structure, [P(p.family, rotation=p.rotation) for p in truth.pairs.values()]),
        "uniform",
    )
    mle, posterior = model.mle(), model.sample(seed=1)
    within_error(mle.parameters, truth.parameters, mle.summary()["se"])
    within_error(posterior.draws.mean(), truth.parameters, posterior.draws.std())
    table = bv.compare_estimates(mle=mle, map=model.map(), posterior=posterior)
    assert list(table.columns[::3]) == ["mle", "map", "posterior"]
    assert mle.loglik == pytest.approx(mle.copula.loglik(u))
    assert mle.loglik >= model.copula.loglik(u)
    assert posterior.converged


@pytest.mark.filterwarnings("ignore:The MLE of .*nu' lies on the boundary")
def test_map_approaches_mle():
    gaps = []
    for n in 100, 10_000:
        model = bv.Model(P("student", (0.5, 4)).simulate(n, seed=1), "student", "uniform")
        gaps.append(np.abs(1 / model.map().parameters - 1 / model.mle().parameters).max())
    assert gaps[1] < gaps[0] / 20


def test_standard_errors_of_a_gaussian_pair_are_the_known_ones():
    n, rho = 20_000, 0.6
    u = P("gaussian", rho).simulate(n, seed=1)
    known, unknown = (1 - rho**2) / (n * (1 + rho**2)) ** 0.5, (1 - rho**2) / n**0.5
    for data, margins, se, expected in [
        (u, "uniform", "auto", known),
        (u, "uniform", "sandwich", known),
        (u, "ranks", "hessian", known),
        (u, "ranks", "auto", unknown),
        (special.ndtri(u), "normal", "auto", unknown),
    ]:
        found = bv.Model(data, "gaussian", margins).mle(se=se).summary()["se"]
        assert found.item() == pytest.approx(expected, rel=0.04)


def test_a_weak_frank_pair_has_the_interval_of_its_fisher_information():
    u = bv.PairCopula("frank", 0.8).simulate(400, seed=1)
    row = bv.Model(u, "frank", "uniform").mle().summary().iloc[0]
    reach = np.array([row["estimate"] - row["lower"], row["upper"] - row["estimate"]])
    assert reach == pytest.approx(stats.norm.ppf(0.95) * 6 / 400**0.5, rel=0.1)
    assert reach[0] == pytest.approx(reach[1], rel=0.02)


@pytest.mark.study
def test_daxreturns(shared, dax):
    vine = bv.Vine.from_pyvinecopulib(shared("reference/dax15_pyvinecopulib.json"), dax.columns)
    model = bv.Model(dax, vine, "uniform")
    assert model.mle().loglik >= 5033.09
    # The benchmark nuts_daxreturns samples all 14 trees.
    posterior = bv.Model(dax, vine.truncate(1), "uniform").sample(seed=1)
    summary = posterior.summary()
    assert summary["r_hat"].max() <= 1.01
    assert summary["ess_bulk"].min() >= 400
    assert posterior.divergences == 0


def test_the_joint_maximum_of_five_stocks(dax):
    selection = {"families": [*BASIC[1:], "joe"], "criterion": "aic"}
    assert bv.Model(dax.iloc[:, :5], selection, "uniform").mle().loglik == pytest.approx(
        1327.416, abs=1e-3
    )


@pytest.mark.parametrize("method", ["mle", "map"])
def test_an_estimate_on_a_boundary_is_flagged(method):
    u = P("gaussian", -0.08).simulate(2000, seed=1)
    with pytest.warns(bv.ConvergenceWarning, match="'0,1:theta' lies on the boundary"):
        row = getattr(bv.Model(u, P("clayton"), "uniform"), method)().summary().iloc[0]
    assert row["boundary"]
    assert row["estimate"] == pytest.approx(0, abs=1e-4)
    assert row[["se", "lower", "upper"]].isna().all()


def test_a_short_run_says_what_to_do():
    with pytest.warns(bv.ConvergenceWarning, match="Raise draws="):
        assert (
            not bv.Model(P("student", (0.5, 4)).simulate(50, 1), "student")
            .sample(20, chains=2, seed=1)
            .converged
        )


@short_run
def test_draws_depend_on_the_seed_and_not_on_threads_or_on_reuse():
    u = P("student", (0.5, 4)).simulate(200, seed=1)
    first = bv.Model(u[:100], P("student"))
    draws = [
        model.sample(50, chains=2, seed=seed, threads=threads).draws
        for model, seed, threads in [(first, 1, 1), (first, 1, 2), (first, 2, 2)]
    ]
    assert draws[0].equals(draws[1])
    assert not draws[0].equals(draws[2])
    reused, fresh = first.with_data(u[100:]), bv.Model(u[100:], P("student"))
    assert reused.map().parameters.to_numpy() == pytest.approx(fresh.map().parameters, rel=1e-4)
    assert reused.pymc["u_data"].get_value() == pytest.approx(bv.pseudo_obs(u[100:]))


def test_the_laplace_approximation_checks_itself():
    model = bv.Model(P("student", (0.5, 4)).simulate(1000, seed=1), "student", "uniform")
    quick, exact = model.sample(method="laplace", seed=1), model.sample(seed=1)
    assert quick.pareto_k < 0.7
    error = quick.draws.std() * (1 / quick.summary()["ess_bulk"] + 1 / 4000) ** 0.5
    error = np.hypot(error, chain_error(lambda x: x.mean(axis=0), exact.draws))
    within_error(quick.draws.mean(), exact.draws.mean(), error)


@short_run
def test_importance_sampling_refuses_too_few_draws():
    model = bv.Model(bv.PairCopula("frank", 3).simulate(50, seed=1), "frank", "uniform")
    with pytest.raises(ValueError, match="at least 25 draws, not 24. Raise draws="):
        model.sample(24, chains=1, seed=1, method="laplace")
    with pytest.raises(ValueError, match="at least 25 draws"):
        model.sample(24, 20, chains=1, seed=1).loo()


def test_importance_weights_with_a_heavy_tail_are_noticed():
    from bayesvine.support.arviz_compat import smoothed_weights

    log_weights = np.random.default_rng(0).exponential(size=4000)  # Pareto weights with k = 1
    weights, k = smoothed_weights(log_weights)
    within_error(k, 1, 2 / (3 * 4000**0.5) ** 0.5, sigmas=3)  # (1 + k) over the root of the tail
    assert weights.argmax() == log_weights.argmax()


def test_draws_are_on_the_scale_of_the_data():
    data = bv.datasets.load("penguins").iloc[:, 2:6].dropna()
    before = data.copy()
    fit = pickle.loads(pickle.dumps(bv.Model(data, "gaussian").mle()))
    draws = fit.simulate(20_000, seed=1)
    for level in 0.1, 0.9:  # to within a step of ties, and four standard errors
        value, error = data.quantile(level, interpolation="nearest"), 4 * (0.09 / 20_000) ** 0.5
        assert ((draws < value).mean() < (data <= value).mean() + error).all()
        assert ((draws <= value).mean() > (data < value).mean() - error).all()
    assert draws.corr("spearman").to_numpy() == pytest.approx(
        data.corr("spearman").to_numpy(), abs=0.12
    )
    heavy = fit.simulate(100, seed=1, given={"body_mass_g": 5800.0})
    assert (heavy["body_mass_g"] == 5800).all()
    assert heavy["flipper_length_mm"].mean() > 215
    with pytest.raises(ValueError, match="9000.0 of 'body_mass_g' is beyond.*pareto_tails"):
        fit.simulate(1, given={"body_mass_g": 9000})
    pd.testing.assert_frame_equal(data, before)


def test_a_margin_keeps_an_outlier_far_in_its_upper_tail():
    x = special.ndtri(P("gaussian", 0.5).simulate(200, seed=1))
    x[0] = 30, 25
    normal = bv.margins.known("normal", loc=0, scale=1)
    fit = bv.Model(x, "gaussian", normal).mle()
    rho = fit.parameters.item()
    expected = (
        stats.multivariate_normal(cov=[[1, rho], [rho, 1]]).logpdf(x).sum()
        - stats.norm.logpdf(x).sum()
    )
    assert fit.loglik == pytest.approx(expected)


def test_printing_shows_the_priors_and_keeps_names_as_text():
    u = pd.DataFrame(P("student", (0.5, 4)).simulate(200, seed=1), columns=["<b>a", "b\x1b[2J"])
    model = bv.Model(u, "student")
    assert "uniform on Kendall's tau" in repr(model)
    assert "Gamma(shape 2, rate 0.1)" in repr(model)
    for shown in model, model.mle():
        assert "<b>" not in shown._repr_html_()
        assert "\x1b" not in repr(shown)


def test_prices_and_heavy_ties_give_warnings():
    with pytest.warns(bv.DataWarning, match="'USD', 'GBP' look like prices"):
        bv.Model(bv.datasets.load("fx").iloc[:500, :2], "gaussian")
    x = pd.DataFrame(special.ndtri(P("gaussian", 0.5).simulate(200, seed=1)), columns=["a", "b"])
    with pytest.warns(bv.DataWarning, match="Column 'b' has heavy ties.*discrete="):
        bv.Model(x.assign(b=x["b"].round()), "gaussian")


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (
            lambda x: x.mask(x == x.iloc[3, 1]),
            {},
            r"Column 'b' has NaN \(missing\) in row 3.*missing='impute'",
        ),
        (lambda x: x.replace(x.iloc[3, 1], np.inf), {}, "Column 'b' has inf in row 3"),
        (lambda x: x, {"margins": "uniform"}, "Column 'a' has .* strictly inside.*pseudo_obs"),
        (lambda x: x.assign(b=2 * x["a"]), {}, "'a' and 'b' are duplicates"),
        (lambda x: x.assign(b=1.0), {}, "'b' is constant"),
        (lambda x: x.assign(b="x"), {}, "'b' is constant"),
        (lambda x: x[:4], {}, "Too few rows"),
        (lambda x: x, {"joint": True}, "needs parametric margins, but column 'a'"),
        (
            lambda x: x.assign(c=x["a"] ** 2),
            {"copula": bv.Vine(bv.Structure.dvine(["a", "b"]), "frank")},
            "no variable 'c'",
        ),
        (lambda x: x, {"prior": "flat"}, "Unknown prior 'flat'"),
    ],
)
def test_bad_input(change, options, message):
    x = pd.DataFrame(np.random.default_rng(0).normal(size=(30, 2)), columns=["a", "b"])
    with pytest.raises(ValueError, match=message):
        bv.Model(change(x), **options)
