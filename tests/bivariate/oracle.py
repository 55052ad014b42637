"""Pair copulas in arbitrary precision, straight from their CDFs."""

from mpmath import mp, mpf


def _joe(inner):
    return lambda u, v, t, *rest: (
        1 - (1 - inner(1 - (1 - u) ** t, 1 - (1 - v) ** t, *rest)) ** (1 / t)
    )


def _clayton(u, v, t):
    return (u**-t + v**-t - 1) ** (-1 / t)


def _tawn(u, v, p, q, t):
    a, b = -mp.log(u), -mp.log(v)
    return mp.exp(-(1 - p) * a - (1 - q) * b - ((p * a) ** t + (q * b) ** t) ** (1 / t))


def _bb8(u, v, t, d):
    share = (1 - (1 - d * u) ** t) * (1 - (1 - d * v) ** t) / (1 - (1 - d) ** t)
    return (1 - (1 - share) ** (1 / t)) / d


CDFS = {
    "clayton": _clayton,
    "gumbel": lambda u, v, t: _tawn(u, v, 1, 1, t),
    "frank": lambda u, v, t: -mp.log1p(mp.expm1(-t * u) * mp.expm1(-t * v) / mp.expm1(-t)) / t,
    "joe": _joe(lambda u, v: u * v),
    "bb1": lambda u, v, t, d: (1 + ((u**-t - 1) ** d + (v**-t - 1) ** d) ** (1 / d)) ** (-1 / t),
    "bb6": _joe(lambda u, v, d: _tawn(u, v, 1, 1, d)),
    "bb7": _joe(_clayton),
    "bb8": _bb8,
    "tawn": _tawn,
}


def cdf(pair, u, v):
    def plain(a, b):
        return CDFS[pair.family](a, b, *map(mpf, pair.parameters.tolist()))

    forms = {
        0: lambda: plain(u, v),
        90: lambda: v - plain(v, 1 - u),
        180: lambda: u + v - 1 + plain(1 - u, 1 - v),
        270: lambda: u - plain(1 - v, u),
    }
    return forms[pair.rotation]()


def student_cdf(t, nu):
    tail = mp.betainc(nu / 2, 0.5, 0, nu / (nu + t * t), regularized=True) / 2
    return tail if t < 0 else 1 - tail


def _quantile(function, u):
    sign, tail = (1, u) if u < 0.5 else (-1, 1 - u)
    low, high = mpf(-40), mpf(400)
    for _ in range(110):
        middle = (low + high) / 2
        low, high = (middle, high) if function(-mp.exp(middle)) > tail else (low, middle)
    return -sign * mp.exp(low)


def _elliptical(pair, u, v):
    rho, *nu = map(mpf, pair.parameters.tolist())
    rest = 1 - rho**2
    if not nu:
        x, y = (_quantile(lambda z: mp.ncdf(max(z, -1e4)), w) for w in (u, v))
        logpdf = -mp.log(rest) / 2 - (rho**2 * (x * x + y * y) - 2 * rho * x * y) / (2 * rest)
        return logpdf, *(mp.ncdf((b - rho * a) / mp.sqrt(rest)) for a, b in ((x, y), (y, x)))
    (nu,) = nu
    x, y = (_quantile(lambda t: student_cdf(t, nu), w) for w in (u, v))
    logpdf = (
        mp.loggamma(nu / 2 + 1)
        + mp.loggamma(nu / 2)
        - 2 * mp.loggamma((nu + 1) / 2)
        - mp.log(rest) / 2
    )
    logpdf += (nu + 1) / 2 * mp.log((1 + x * x / nu) * (1 + y * y / nu))
    logpdf -= (nu / 2 + 1) * mp.log1p((x * x + y * y - 2 * rho * x * y) / (nu * rest))
    scaled = ((b - rho * a) / mp.sqrt(rest * (nu + a * a) / (nu + 1)) for a, b in ((x, y), (y, x)))
    return logpdf, *(student_cdf(t, nu + 1) for t in scaled)


def evaluate(pair, u, v, digits=900):
    """Return the log-density and both h-functions."""
    with mp.workdps(digits if pair.family in CDFS else 80):
        u, v = mpf(u), mpf(v)
        if pair.family not in CDFS:
            return _elliptical(pair, u, v)
        du, dv = (min(w, 1 - w) * mpf(10) ** -40 for w in (u, v))
        (a, b), (c, d) = ([cdf(pair, u + i * du, v + j * dv) for j in (-1, 1)] for i in (-1, 1))
        return (
            mp.log((d - c - b + a) / (4 * du * dv)),
            (c + d - a - b) / (4 * du),
            (b + d - a - c) / (4 * dv),
        )
