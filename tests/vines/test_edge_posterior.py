"""One edge's posterior, against quadrature of pyvinecopulib's densities."""

import numpy as np
import pymc as pm
import pytest
import pyvinecopulib as pv
from scipy import special, stats

import bayesvine as bv
from bayesvine.fits.fit import mixture_of

TAUS = (np.arange(-500, 500) + 0.5) / 500
FAMILIES = ["independence", "gaussian", "student", "clayton", "frank"]


def logliks(u, family, taus=TAUS):
    """Return the log-likelihood at each tau, with rotations and nu integrated out."""
    u, found = np.asfortranarray(u), []
    for tau in taus:
        rho = np.sin(np.pi / 2 * tau)
        if family == "student":
            nus = 2 + stats.gamma.ppf((np.arange(40) + 0.5) / 40, 2, scale=10)
            options = [(0, [[rho], [min(nu, 50)]]) for nu in nus]
        elif family == "clayton":
            theta = 2 * abs(tau) / (1 - abs(tau))
            options = [(turn + 90 * int(tau < 0), [[theta]]) for turn in (0, 180)]
        else:
            options = [(0, [bv.PairCopula.from_tau(family, tau).parameters])]
        kind = getattr(pv.families, family)
        each = [pv.Bicop(kind, turn, np.array(theta)).loglik(u) for turn, theta in options]
        found.append(special.logsumexp(each, b=1 / len(each)))
    return np.array(found)


def average(u, copula=FAMILIES, **options):
    return bv.Model(u, copula, "uniform", **options, progress=False).average_vines(1)


@pytest.mark.parametrize(
    ("truth", "n"),
    [
        (bv.PairCopula("gaussian", 0.1), 200),
        (bv.PairCopula("student", (-0.5, 10)), 120),
        (bv.PairCopula("clayton", 0.4, 180), 150),
    ],
)
def test_families_and_tau_have_their_posterior(truth, n):
    u = truth.simulate(n, 1)
    near = TAUS[np.abs(TAUS - stats.kendalltau(*u.T).statistic) < 0.25][::2]
    mass = np.exp([logliks(u, family, near) for family in FAMILIES[1:]]) * 2 / len(TAUS)
    expected = np.r_[1, mass.sum(axis=1)] / (1 + mass.sum())
    fit = average(u)
    np.testing.assert_allclose(fit.family_probabilities().loc["0,1", FAMILIES], expected, atol=0.02)
    mean = mass.sum(axis=0) @ near / (1 + mass.sum())
    sd = np.sqrt(mass.sum(axis=0) @ near**2 / (1 + mass.sum()) - mean**2)
    assert fit.summary().iloc[0, :2].tolist() == pytest.approx([mean, sd], abs=0.003)
    assert fit.dependence(0, 1).loc["tau", "mean"] == pytest.approx(mean, abs=0.005)
    assert fit.converged


@pytest.mark.parametrize(
    ("prior", "density"),
    [
        (lambda: (-0.1, 0.02), stats.norm(-0.1, 0.02)),
        (lambda: {1: (0.6, 0.05), (1, 0): (0.3, 0.05)}, stats.norm(0.3, 0.05)),
        (lambda: pm.Uniform.dist(0.5, 0.6), stats.uniform(0.5, 0.1)),
    ],
)
def test_the_prior_is_the_models_own(prior, density):
    u = bv.PairCopula("gaussian", 0.5).simulate(150, 2)
    near = TAUS[np.abs(TAUS) < 0.7]
    shares = special.softmax(logliks(u, "gaussian", near) + density.logpdf(near))
    mean = shares @ near
    found = average(u, "gaussian", prior={"tau": prior()}).summary().iloc[0]
    assert found["mean"] == pytest.approx(mean, abs=0.003)
    assert found["sd"] == pytest.approx(np.sqrt(shares @ (near - mean) ** 2), rel=0.15)


def parameters(fit, name):
    return np.array(
        [
            [x for k, x in zip(v.parameter_names, v.parameters, strict=True) if name in k]
            for v in fit.vines
        ]
    )


@pytest.mark.study
@pytest.mark.filterwarnings("ignore::bayesvine.ConvergenceWarning")  # the runs of NUTS are short
def test_hierarchical_priors_pool():
    chain = bv.Structure.dvine(7)
    pairs = [bv.PairCopula("student", (0.6 * (e.tree == 1), 5)) for e in chain.edges]
    u = bv.Vine(chain, pairs).simulate(200, 3)

    def centres(family, name, **options):
        model = bv.Model(u, {"structure": chain, "families": family}, "uniform", **options)
        draws = model.sample(200, 150, 2, seed=1).draws.filter(like=name)
        return parameters(model.average_vines(1), name)[0], draws.median().to_numpy()

    shrunk, by_nuts = centres("gaussian", "rho", prior="shrinkage")
    plain = parameters(average(u, {"structure": chain, "families": "gaussian"}), "rho")[0]
    assert np.abs(shrunk[6:]).mean() < 0.7 * np.abs(plain[6:]).mean()
    np.testing.assert_allclose(shrunk[6:], by_nuts[6:], atol=0.04)
    pooled, nus = centres("student", "nu", prior={"nu": "pooled"})
    assert np.median(pooled) == pytest.approx(np.median(nus), rel=0.25)


@pytest.mark.parametrize("family", ["student", "bb1", "bb6", "bb7", "bb8", "tawn", "joe"])
@pytest.mark.parametrize(("tau", "n"), [(0.5, 5000), (-0.93, 300)])
def test_sharp_posteriors_are_found(family, tau, n):
    turn = {} if family == "student" else {"rotation": 90 * (tau < 0)}
    u = bv.PairCopula.from_tau(family, tau, **turn).simulate(n, 4)
    fit, best = average(u, None), bv.select(u, family)
    row = fit.summary().iloc[0]
    assert abs(row["mean"] - tau) < 4 * row["sd"] < 0.04
    # A draw from a posterior falls short of the maximum by half its number of parameters.
    assert best.loglik(u) - fit.loglik < 4
    assert fit.converged


def test_ranks_widen_and_couple_the_edges_as_in_sampling_theory():
    # Each sample correlation has variance (1 - r**2)**2 / n. Two that share a variable have the
    # correlation r (2 + 3 r) / (2 (1 + r)**2), if all three are r (Pearson and Filon).
    n, r = 4000, 0.7
    x = np.random.default_rng(5).multivariate_normal([0] * 3, r + (1 - r) * np.eye(3), n)
    model = bv.Model(x, {"structure": bv.Structure.cvine(3), "families": "gaussian"})
    (wide,), (narrow,) = (
        mixture_of(model.average_vines(1, calibrate=flag)).components for flag in (True, False)
    )
    sd = (1 - r**2) / np.sqrt(n)
    assert wide.values.std(axis=0)[:2] == pytest.approx(sd, rel=0.08)
    assert narrow.values.std(axis=0)[:2] == pytest.approx(sd / np.sqrt(1 + r**2), rel=0.08)
    expected = r * (2 + 3 * r) / (2 * (1 + r) ** 2)
    assert np.corrcoef(wide.values.T)[0, 1] == pytest.approx(expected, abs=0.08)


@pytest.mark.study
@pytest.mark.parametrize(
    "truth", [bv.PairCopula("gaussian", 0.12), bv.PairCopula("student", (0.5, 8))]
)
def test_intervals_cover_with_the_family_unknown(truth):
    rng, hits = np.random.default_rng(6), []
    true = np.array([truth.tau, truth.cdf(0.01, 0.01) / 0.01])
    for _ in range(60):
        fit = bv.Model(truth.simulate(250, rng), progress=False).average_vines(rng, draws=200)
        found = fit.dependence(0, 1).iloc[:2]
        hits.append((found["lower"] <= true) & (true <= found["upper"]))
    # Two standard errors below 0.8. One selected family covers the tail far less often.
    assert np.mean(hits, axis=0).min() > 0.7
