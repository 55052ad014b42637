"""R-hat and effective sample sizes, for all parameters at once.

They are those of Vehtari et al. (2021), as in ArviZ, which takes a parameter at a time and is too
slow to be asked again and again while the chains run.
"""

import numpy as np
from scipy import fft, special

from ..support.arrays import Floats

_NUMBERS = 2**18  # that are worked on at once


def diagnose(chains: Floats) -> dict[str, Floats]:
    """Return ``ess_bulk``, ``ess_tail`` and ``r_hat``, from draws by chain, draw and parameter."""
    step = max(_NUMBERS // (chains.shape[0] * chains.shape[1]), 1)
    parts = [
        _diagnose(np.ascontiguousarray(np.moveaxis(chains[..., k : k + step], -1, 0)))
        for k in range(0, chains.shape[2], step)
    ]
    return dict(zip(("ess_bulk", "ess_tail", "r_hat"), np.hstack(parts), strict=True))


def _diagnose(x: Floats) -> Floats:
    with np.errstate(all="ignore"):  # a stuck chain has no variance
        halves, limits = _halves(x), np.quantile(x, [0.05, 0.95], axis=(1, 2), keepdims=True)
        scores = _scores(halves)
        tail = np.minimum(*(_ess((halves <= limit).astype(float)) for limit in limits))
        bulk = _ess(scores)
        if x.shape[1] == 1:  # a lone chain is compared with itself, half against half
            scores = _scores(halves := _halves(halves))
        folded = _scores(np.abs(halves - np.median(halves, axis=(1, 2), keepdims=True)))
        return np.array([bulk, tail, np.maximum(_r_hat(scores), _r_hat(folded))])


def efficiency(chains: Floats) -> float:
    """Return the effective share of the draws for a mean, on average; 1 for a lone chain."""
    if len(chains) == 1 or chains.shape[1] < 4:
        return 1.0
    with np.errstate(all="ignore"):
        sizes = [_ess(_halves(x[None])) for x in np.moveaxis(chains, -1, 0)]
    return float(np.mean(sizes) / chains[..., 0].size)


def _halves(x: Floats) -> Floats:
    half = x.shape[2] // 2
    return np.concatenate([x[..., :half], x[..., -half:]], axis=1)


def _scores(x: Floats) -> Floats:
    """Return the normal scores of the ranks, where equal draws share their mean rank."""
    flat = x.reshape(len(x), -1)
    n, order = flat.shape[1], flat.argsort(axis=1)
    rises = np.diff(np.take_along_axis(flat, order, 1), prepend=-np.inf, append=np.inf) != 0
    first = np.maximum.accumulate(np.where(rises[:, :-1], np.arange(n), 0), axis=1)
    last = np.minimum.accumulate(np.where(rises[:, 1:], np.arange(n), n - 1)[:, ::-1], axis=1)
    table, scores = special.ndtri((np.arange(2 * n) / 2 + 5 / 8) / (n + 1 / 4)), np.empty_like(flat)
    np.put_along_axis(scores, order, table[first + last[:, ::-1]], 1)
    return scores.reshape(x.shape)


def _r_hat(x: Floats) -> Floats:
    within, between = x.var(axis=2, ddof=1).mean(axis=1), x.mean(axis=2).var(axis=1, ddof=1)
    return np.sqrt(1 - 1 / x.shape[2] + between / within)


def _ess(x: Floats) -> Floats:
    """Add up the autocorrelations in pairs, for as long as those are positive and falling."""
    count, n = x.shape[1:]
    size, means = fft.next_fast_len(2 * n, real=True), x.mean(axis=2, keepdims=True)
    spectrum = fft.rfft(x - means, size)
    covariances = fft.irfft((spectrum.real**2 + spectrum.imag**2).mean(axis=1), size)[:, :n] / n
    within = covariances[:, :1] * n / (n - 1)
    rho = 1 - (within - covariances) / (covariances[:, :1] + means.var(axis=1, ddof=1))
    rho[:, 0], most = 1, max((n - 3) // 2, 0)
    pairs = rho[:, : 2 * most + 2].reshape(len(x), -1, 2).sum(axis=2)
    used = np.logical_and.accumulate(pairs[:, :most] > 0, axis=1)
    total = np.sum(np.minimum.accumulate(pairs[:, :most], axis=1), axis=1, where=used)
    rows, end = np.arange(len(x)), used.sum(axis=1)
    even = rho[rows, 2 * end]
    time = 2 * total - 1 + np.where((even > 0) | (pairs[rows, end] >= 0), even, 0)
    ess = count * n / np.maximum(time, 1 / np.log10(count * n))
    return np.where(np.ptp(x, axis=(1, 2)) > 0, ess, count * n)
