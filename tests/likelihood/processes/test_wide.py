"""The shrunk DCC, against a recursion that carries its whole matrix."""

import numpy as np
import pytest
from scipy import stats

import bayesvine as bv
from bayesvine.likelihood.processes.dynamic import wide_filter
from tests.helpers import within_error

D, SLOW = 5, 0.5 ** (1 / 100)


class Plain:
    """Paths of a DCC, each with its own matrices."""

    def __init__(self, level, nu, a, b, drift=0.0):
        self.level, self.nu, self.sums = level, nu, np.zeros((2, 1, *level.shape))
        self.weights = np.reshape([a, (1 - a / (1 - b)) * drift * (1 - SLOW)], (2, 1, 1, 1))
        self.decays = np.reshape([b, SLOW], (2, 1, 1, 1))

    @property
    def matrices(self):
        q = self.level + np.sum(self.weights * self.sums, axis=0)
        sd = np.sqrt(q.diagonal(0, 1, 2))
        return q / sd[:, None] / sd[..., None]

    def see(self, u):
        z = stats.norm.ppf(np.atleast_2d(u))
        self.sums = self.decays * self.sums + z[:, None] * z[..., None] - self.level

    def logpdf(self, u):
        x, (matrix,) = stats.t.ppf(u[seen := ~np.isnan(u)], self.nu), self.matrices
        law = stats.multivariate_t(shape=matrix[np.ix_(seen, seen)], df=self.nu)
        return law.logpdf(x) - stats.t.logpdf(x, self.nu).sum()

    def step(self, n, rng, first=None):
        root = np.linalg.cholesky(self.matrices)
        e, nu = rng.standard_normal((n, len(self.level))), self.nu
        if first is None:
            e /= np.sqrt(rng.chisquare(nu, (n, 1)) / nu)
        else:
            x = stats.t.ppf(first, nu)
            e *= np.sqrt((nu + x * x) / rng.chisquare(nu + 1, (n, 1)))
            e[:, 0] = x
        self.see(u := stats.t.cdf((root @ e[..., None])[..., 0], nu))
        return u


def series(n, d, *speed):
    plain, rng = Plain(np.where(np.eye(d), 1, 0.4), 8.0, *speed), np.random.default_rng(1)
    return np.vstack([plain.step(1, rng) for _ in range(n)])


U = series(130, D, 0.1, 0.85)


def fitted(u, dynamic=True):
    return bv.Model(u, bv.copulas.FactorStudent(dim=u.shape[1]), "uniform", dynamic=dynamic).mle()


@pytest.fixture(scope="module")
def fit():
    return fitted(U[:120], bv.varying.Dynamic(0.25, 0.7, drift=0.5))


def after(fit, rows):
    plain = Plain(fit.copula.correlation, fit.copula.parameters[0], 0.25, 0.7, 0.5)
    return plain, [(plain.logpdf(u), plain.matrices[0, 1, 3], plain.see(u))[:2] for u in rows]


def test_the_likelihood_the_scores_and_the_taus_follow_the_recursion(fit):
    plain, found = after(fit, U)
    terms, rhos = np.transpose(found)
    assert fit.loglik == pytest.approx(terms[:120].sum())
    np.testing.assert_allclose(fit.log_score(U[120:]), terms[120:], atol=1e-8)
    np.testing.assert_allclose(fit.edge_tau((1, 3))["estimate"], np.arcsin(rhos[:120]) * 2 / np.pi)
    gappy = np.array([np.nan, 0.2, 0.9, np.nan, 0.4])
    assert fit.update(U[120:]).log_score(gappy[None]) == pytest.approx(plain.logpdf(gappy))


@pytest.mark.parametrize(("steps", "first"), [(3, None), (3, [0.001, 0.99, 0.02]), (13, None)])
def test_paths_react_to_their_own_rows(fit, steps, first):
    n, plain, rng = 30_000, after(fit, U[:120])[0], np.random.default_rng(2)
    theirs = np.stack([plain.step(n, rng, first and first[t]) for t in range(steps)], axis=1)
    ours = fit.simulate_paths(n, steps, 3, first and {0: first})

    def statistics(u):
        z = stats.norm.ppf(u)
        products = z[..., 1] * z[..., 2]
        return np.c_[
            z[:, -1, 1:], z[:, -1, 1:] ** 2, products[:, -1], products[:, -1] * products[:, -2]
        ]

    ours, theirs = statistics(ours), statistics(theirs)
    within_error(ours.mean(0), theirs.mean(0), np.hypot(ours.std(0), theirs.std(0)) / n**0.5)


@pytest.mark.parametrize("work", [wide_filter._WORK, 1e6])
def test_the_speed_is_found_from_all_terms_or_from_some(work, monkeypatch):
    monkeypatch.setattr(wide_filter, "_WORK", work)
    fit = fitted(series(1000, 15, 0.02, 0.95))
    assert fit.converged
    assert ("composite likelihood" in repr(fit)) == (work == 1e6)
    table = fit.summary().loc[["reaction", "persistence"]]
    within_error(table["estimate"], [0.02, 0.95], table["se"])
    assert table["se"].iloc[0] < 0.004


@pytest.mark.filterwarnings("ignore:The correlations show no reaction")
def test_a_static_table_shows_no_reaction():
    u = bv.copulas.FactorStudent(0.4, dim=30).simulate(200, seed=1)
    model = bv.Model(u, bv.copulas.FactorStudent(dim=30), "uniform", dynamic=True)
    assert model.sample(400, seed=1).summary().loc["reaction", "upper"] < 0.005
