"""Rivals for wide tables of copula data, in NumPy and SciPy alone. They share no code with ours."""

from collections.abc import Callable

import numpy as np
from scipy import interpolate, linalg, optimize, signal, special, stats

from bayesvine.support.arrays import Floats

NUS = 5, 7, 9, 12, 15, 19, 24, 32, 45, 70


def student(u: Floats, nu: float) -> Floats:
    """Return Student's quantiles, from a spline in the normal score."""
    z = np.linspace(-8, 8, 161)
    spline = interpolate.CubicSpline(z, -np.sign(z) * stats.t.ppf(stats.norm.cdf(-abs(z)), nu))
    return spline(stats.norm.ppf(u))


def correlations(scatter: Floats) -> Floats:
    """Scale a matrix to a unit diagonal."""
    return scatter / np.sqrt(np.outer(scatter.diagonal(), scatter.diagonal()))


def logpdf(x: Floats, matrix: Floats, nu: float) -> Floats:
    """Return the Student copula's log-density at its quantiles."""
    d, root = len(matrix), np.linalg.cholesky(matrix)
    squares = np.sum(linalg.solve_triangular(root, x.T, lower=True) ** 2, axis=0)
    constant = special.gammaln([(nu + d) / 2, nu / 2, (nu + 1) / 2]) @ [1, d - 1, -d]
    joint = constant - np.log(root.diagonal()).sum() - (nu + d) / 2 * np.log1p(squares / nu)
    return joint + (nu + 1) / 2 * np.log1p(x * x / nu).sum(axis=1)


def quadratic_inverse_shrinkage(sample: Floats, n: int) -> Floats:
    """Follow the formulas of Ledoit and Wolf (2022), for more rows than columns."""
    (sizes, axes), c = np.linalg.eigh(sample), len(sample) / n
    h, inverse = c**0.7 / len(sample) ** 0.35, 1 / sizes
    gaps = inverse[:, None] - inverse
    scale = inverse[:, None] / (gaps**2 + (h * inverse[:, None]) ** 2)
    theta, height = np.mean(scale * gaps, axis=0), np.mean(scale * h * inverse[:, None], axis=0)
    found = 1 / (
        inverse * ((1 - c) ** 2 + 2 * c * (1 - c) * theta + c * c * (theta**2 + height**2))
    )
    return correlations(axes * found @ axes.T)


def _components(sample: Floats, count: int) -> Floats:
    sizes, axes = np.linalg.eigh(sample)
    found = axes[:, -count:] * (sizes[-count:] - sizes[:-count].mean()) @ axes[:, -count:].T
    np.fill_diagonal(found, 1)
    return found


def _rescaled(x: Floats, nu: float) -> Floats:
    y = x
    for _ in range(2):
        precision = np.linalg.inv(_components(correlations(y.T @ y), 3))
        y = x / np.sqrt(nu + np.sum(x @ precision * x, axis=1))[:, None]
    return y


def _candidates(y: Floats) -> dict[tuple[int, float], Floats]:
    sample = correlations(y.T @ y)
    shrunk = quadratic_inverse_shrinkage(sample, len(y))
    models = {k: _components(sample, k) for k in (1, 2, 3, 5, 8, 12)}
    return {(k, s): s * own + (1 - s) * shrunk for k, own in models.items() for s in np.r_[:1:6j]}


def shrunk_student(u: Floats) -> tuple[Floats, float]:
    """Mix principal components with nonlinear shrinkage; five blocks choose how, and nu."""
    x, blocks = student(u, 12), np.array_split(np.arange(len(u)), 5)
    y = _rescaled(x, 12)
    each = [(rows, _candidates(np.delete(y, rows, 0))) for rows in blocks]
    best = max(each[0][1], key=lambda k: sum(logpdf(x[r], own[k], 12).sum() for r, own in each))
    nu = max(
        NUS, key=lambda v: sum(logpdf(student(u[r], v), own[best], v).sum() for r, own in each)
    )
    return _candidates(_rescaled(student(u, nu), nu))[best], nu


def shrunk_dcc(u: Floats, n: int, level: Floats, nu: float) -> Floats:
    """Score the rows after the first n, under DCC by the composite likelihood of adjacent pairs."""
    x = student(u, nu)
    e = x * np.sqrt(1 - 2 / nu)

    def speed(point: Floats) -> tuple[float, float]:
        share, b = special.expit(point)
        return share * (1 - b), b

    def loss(point: Floats) -> float:
        a, b = speed(point)

        def path(products: Floats, mean: Floats | float) -> Floats:
            return mean + signal.lfilter([0, a], [1, -b], products[:n] - mean, axis=0)

        own, first, second = path(e * e, 1), x[:n, :-1], x[:n, 1:]
        rho = path(e[:, :-1] * e[:, 1:], level.diagonal(1)) / np.sqrt(own[:, :-1] * own[:, 1:])
        squares = (first**2 + second**2 - 2 * rho * first * second) / (1 - rho**2)
        return float(np.sum(0.5 * np.log1p(-(rho**2)) + (nu + 2) / 2 * np.log1p(squares / nu)))

    (a, b), q, found = speed(optimize.minimize(loss, [-1, 3], method="Nelder-Mead").x), level, []
    for t, row in enumerate(e):
        found += [logpdf(x[[t]], correlations(q), nu)[0]] if t >= n else []
        q = (1 - a - b) * level + a * np.outer(row, row) + b * q
    return np.array(found)


def skewed_student(known: Floats, nu: float, gamma: float) -> Callable[[Floats], Floats]:
    """Return the log-density of the generalised hyperbolic skewed t copula with one skew."""
    mixing = stats.invgamma.ppf((np.arange(400) + 0.5) / 400, nu / 2, scale=nu / 2)
    grid = np.sinh(np.linspace(-4, 4, 801))
    cdf = special.ndtr((grid[:, None] - gamma * mixing) / np.sqrt(mixing)).mean(axis=1)

    def quantiles(u: Floats) -> Floats:
        return np.interp(special.logit(u), special.logit(cdf.clip(1e-300, 1 - 1e-16)), grid)

    def height(squares: Floats, along: Floats, size: float, d: int) -> Floats:
        order, a = (nu + d) / 2, np.sqrt((nu + squares) * size)
        constant = (1 - order) * np.log(2) - special.gammaln(nu / 2) - d / 2 * np.log(np.pi * nu)
        return (
            constant
            + np.log(special.kve(order, a))
            - a
            + along
            + order * np.log(a / (1 + squares / nu))
        )

    matrix = shrunk_student(stats.t.cdf(quantiles(known) - gamma * mixing.mean(), nu))[0]
    precision, skew = np.linalg.inv(matrix), np.full(len(matrix), gamma)

    def found(u: Floats) -> Floats:
        x = quantiles(u)
        pull = x @ precision
        joint = height(np.sum(pull * x, axis=1), pull @ skew, skew @ precision @ skew, len(skew))
        return (
            joint - np.linalg.slogdet(matrix)[1] / 2 - height(x * x, x * gamma, gamma**2, 1).sum(1)
        )

    return found
