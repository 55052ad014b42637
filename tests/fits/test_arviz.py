"""`to_arviz` feeds ArviZ's workflow, and leave-one-out can be on the data's scale."""

import pickle
from functools import cache

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import special, stats

import bayesvine as bv
from bayesvine.support.arviz_compat import ARVIZ_1, groups_of, pointwise_elpd
from tests.helpers import normal_pair, short_run, within_error

# pandas, xarray and Matplotlib say these of ArviZ's calls to them.
pytestmark = [
    short_run,
    pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning"),
]
N = 60
DAYS = pd.date_range("2020", periods=N, name="day")
Z = normal_pair(np.full(N, 0.6))
TABLE = pd.DataFrame({"a": np.exp(Z[:, 0]), "b/c": Z[:, 1]}, DAYS)
PRIOR = {"tau": (0.2, 0.1), "margins": {"a": {"loc": pm.Normal.dist(1, 0.1)}}}


def model(margins=("lognormal", "normal"), table=TABLE, **options):
    return bv.Model(table, bv.PairCopula("gaussian", 0.1), list(margins), progress=False, **options)


@cache
def posterior(*margins, joint=False):
    own = model(margins or ("lognormal", "normal"), joint=joint, prior=PRIOR if joint else None)
    return own.sample(200, chains=2, seed=1, method="laplace")


@cache
def idata(*margins, joint=False):
    return posterior(*margins, joint=joint).to_arviz()


def test_the_groups_hold_the_draws_that_they_name():
    fit, groups = posterior(), groups_of(idata())
    names = ["a,b\N{DIVISION SLASH}c:rho", "a:loc", "a:scale"]
    assert list(az.summary(idata(), kind="stats").index[:3]) == names
    np.testing.assert_array_equal(groups["posterior"][names[0]][0], fit.draws.iloc[:, 0])
    raw = fit.idata["posterior"]["theta"][..., 0]
    np.testing.assert_array_equal(groups["uncalibrated_posterior"][names[0]], raw)
    assert {name: own.attrs["draws"] for name, own in groups.items() if "draws" in own.attrs} == {
        **dict.fromkeys(["posterior", "posterior_predictive"], "calibrated"),
        **dict.fromkeys(["uncalibrated_posterior", "log_likelihood", "log_prior"], "uncalibrated"),
        **dict.fromkeys(["prior", "prior_predictive"], "prior"),
    }
    assert groups["observed_data"]["a"].to_series().equals(TABLE["a"])
    spread = groups["posterior"]["a:loc"].std()
    within_error(spread, Z[:, 0].std() / N**0.5, spread / 800**0.5)


def test_a_joint_models_groups_are_its_densities():
    groups = groups_of(idata(joint=True))
    rho, loc, scale, *other = (x.item() for x in groups["posterior"].isel(chain=0, draw=7).values())
    sds = np.array([scale, other[1]])
    law = stats.multivariate_normal([loc, other[0]], np.outer(sds, sds) * [[1, rho], [rho, 1]])
    np.testing.assert_allclose(groups["log_likelihood"]["joint"][0, 7], law.logpdf(Z) - Z[:, 0])
    found = groups["log_prior"]["margin_0_loc"][0, 7]
    assert found == pytest.approx(stats.norm.logpdf(loc, 1, 0.1), abs=1e-6)
    within_error(groups["prior"]["a:loc"].mean(), 1, 0.1 / 500**0.5)
    for name in "prior", "posterior":
        logs, own = np.log(groups[f"{name}_predictive"]["a"]), groups[name]
        scores = ((logs - own["a:loc"]) / own["a:scale"]).to_numpy()
        scores = scores[:, (own["a:scale"] < 20).to_numpy()[0]]  # or else a value overflows
        within_error([scores.mean(), scores.std()], [0, 1], scores.size**-0.5)


@pytest.mark.filterwarnings("ignore:Estimated shape parameter")  # one model is wrong
def test_arviz_compares_margins():
    right, wrong = idata(), idata("student", "normal")
    assert az.compare({"wrong": wrong, "right": right}).index[0] == "right"
    found = pointwise_elpd(az.loo(right, pointwise=True))
    np.testing.assert_allclose(found, pointwise_elpd(posterior().loo("full")), atol=0.01)


def test_loo_pit_and_predictive_plots():
    data = idata()
    pit = az.loo_pit(data)["a"] if ARVIZ_1 else az.loo_pit(data, y="a")
    expected = stats.norm.cdf((Z[:, 0] - Z[:, 0].mean()) / Z[:, 0].std())
    within_error(pit, expected, 0.5 / 400**0.5 + 0.005)
    if ARVIZ_1:
        az.plot_loo_pit(data)
        az.plot_ppc_dist(data, num_samples=5)
    else:
        az.plot_loo_pit(data, y="a", n_unif=5)
        az.plot_ppc(data, num_pp_samples=5)
    assert len(plt.get_fignums()) >= 2
    plt.close("all")


@pytest.mark.skipif(not ARVIZ_1, reason="ArviZ 0 has no summary of sensitivity")
def test_power_scaling_finds_a_prior_that_conflicts():
    found = az.psense_summary(idata(joint=True))
    assert "conflict" in found.loc["a:loc", "diagnosis"]
    assert az.psense_summary(idata())["prior"].max() == 0  # it is uniform


def test_a_saved_fit_keeps_its_prior(tmp_path):
    fit = posterior(joint=True)
    fit.save(tmp_path / "fit.nc")
    expected = groups_of(fit.to_arviz(draws=20, predictive=False))
    assert expected["log_prior"].sizes["draw"] == expected["sample_stats"].sizes["draw"] == 20
    for other in bv.load(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(fit)):
        found = groups_of(other.to_arviz(draws=20, predictive=False))
        assert all(found[name].equals(own) for name, own in expected.items())


def test_columns_keep_their_types():
    grade = pd.cut(Z[:, 1], [-9, -0.5, 0.5, 9], labels=["low", "middle", "high"])
    table = pd.DataFrame({"draw": np.floor(TABLE["a"].clip(upper=4)), "row": grade})
    fit = model(["poisson", "ranks"], table, censored={"draw": table["draw"] == 4})
    groups = groups_of(fit.sample(15, chains=2, seed=1, method="laplace").to_arviz())
    for own in groups["observed_data"], groups["posterior_predictive"]:
        assert [x.dtype.kind for x in own.values()] == ["i", "i"]
        assert own["row"].attrs["categories"] == ["low", "middle", "high"]
    np.testing.assert_array_equal(groups["constant_data"]["draw__censored"], table["draw"] == 4)


@pytest.mark.parametrize("classes", [{}, {"classes": 2}], ids=["one", "groups"])
def test_too_many_predictive_draws_are_refused_with_a_number_that_fits(classes, monkeypatch):
    table = pd.DataFrame(Z + 8 * (np.arange(N) % 2)[:, None])
    fit = model(["normal"] * 2, table, **classes).sample(30, chains=1, seed=1, method="laplace")
    monkeypatch.setattr("bayesvine.fits.arviz_groups._MOST_CELLS", 5 * table.size + 1)
    with pytest.raises(ValueError, match="Pass draws=5, or predictive=False"):
        fit.to_arviz(draws=6)
    assert groups_of(fit.to_arviz(draws=5))["posterior_predictive"].sizes["draw"] == 5
    assert "posterior_predictive" not in groups_of(fit.to_arviz(draws=6, predictive=False))


def test_draws_of_the_prior_have_no_posterior():
    groups = groups_of(model().sample_prior(10, seed=1).to_arviz())
    assert set(groups) == {"prior", "prior_predictive", "observed_data"}


@pytest.mark.parametrize("margins", [("lognormal", "normal"), ("kernel", "kernel")])
def test_leaving_a_row_out_of_the_margins_is_refitting_them(margins):
    fit = posterior(*margins)
    found = pointwise_elpd(fit.loo("full"))
    refits = (model(margins, TABLE.drop(day)).mle(se="hessian") for day in DAYS)
    exact = np.hstack(
        [own.log_score(TABLE.loc[[day]]) for own, day in zip(refits, DAYS, strict=True)]
    )
    inside = fit.loglik + sum(own.logpdf(TABLE[name]).sum() for name, own in fit.margins.items())
    # One step of an influence function is right to first order.
    assert inside - found.sum() == pytest.approx(inside - exact.sum(), rel=0.2)
    assert (fit.loo().part, fit.loo("full").part) == ("copula", "full")


def test_compare_and_average_take_other_margins():
    fits = {"right": posterior(), "wrong": posterior("student", "normal")}
    table = bv.compare(fits | {"joint": model(joint=True).mle(), "first": model().mle()})
    law = stats.multivariate_normal(Z.mean(axis=0), np.cov(Z.T, ddof=0))
    assert table.attrs["part"] == "full"
    assert table.loc[["joint", "first"], "loglik"].tolist() == pytest.approx(
        [np.sum(law.logpdf(Z) - Z[:, 0])] * 2
    )
    assert table.loc[["joint", "first", "wrong"], "parameters"].tolist() == [5, 5, 6]
    assert table.loc["wrong", "elpd_diff"] > 2 * table.loc["wrong", "diff_se"]
    assert bv.average(fits).weights["right"] > 0.9
    assert bv.compare({"alone": posterior()}).attrs["part"] == "copula"
    mles = {kind: model([kind, "normal"]).mle() for kind in ("lognormal", "gamma")}
    expected = special.softmax([own.log_score(TABLE).sum() for own in mles.values()])
    np.testing.assert_allclose(bv.average(mles).weights, expected, 1e-6)


def test_what_has_no_common_scale_is_refused():
    counts = TABLE.assign(a=np.floor(2 * Z[:, 0]) + 8)
    with pytest.raises(ValueError, match="a value of 'a' has a probability in one"):
        bv.compare({kind: model([kind, "normal"], counts).mle() for kind in ("poisson", "normal")})
    with pytest.raises(ValueError, match="in 'ranks' the ranks of 'a' have no density"):
        bv.compare({kind: model([kind, "normal"]).mle() for kind in ("gamma", "ranks")})
    with pytest.raises(ValueError, match="cannot be split"):
        posterior(joint=True).loo("copula")


def test_a_value_that_only_its_own_row_allows_is_warned_of():
    table = TABLE.assign(a=np.r_[9, Z[1:, 0] > 0])
    fit = model(["ranks", "normal"], table, discrete=["a"]).sample(25, seed=1, method="laplace")
    with pytest.warns(bv.ConvergenceWarning, match="unreliable for 1 value, the first of 'a'"):
        assert np.isfinite(pointwise_elpd(fit.loo("full"))).all()
