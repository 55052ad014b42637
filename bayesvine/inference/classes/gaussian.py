"""The Gaussian mixture that proposes latent classes. It only places rows, and answers nothing.

In each class the levels of the categories are independent, and shift the means. NaN is missing at
random.

References
----------
Fraley, C. and Raftery, A. E. (2007). Bayesian regularization for normal mixture estimation and
model-based clustering. Journal of Classification 24, 155-181.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from ...margins.level_effects import Codes
from ...numerics.ranks import distinct_rows
from ...support.arrays import Floats

_RIDGE = 3.0  # rows at the class's mean that each level starts with
_FLOOR = 1e-4  # of a variance, in a column whose own is 1
_SETTLED = 2e-3  # the gain in a row's log-density at which EM stops


@dataclass(frozen=True, eq=False)
class WorkingRows:
    """Standardised numbers, and the codes of categories that have so many levels."""

    x: Floats
    codes: Codes
    sizes: Sequence[int]

    def __len__(self) -> int:
        return len(self.x)

    def take(self, rows: Codes) -> WorkingRows:
        """Keep some rows."""
        return WorkingRows(self.x[rows], self.codes[rows], self.sizes)

    @cached_property
    def design(self) -> Floats:
        """A constant, and an indicator of each level."""
        each = (
            own[:, None] == np.arange(k) for own, k in zip(self.codes.T, self.sizes, strict=True)
        )
        return np.hstack([np.ones((len(self), 1)), *each])

    @cached_property
    def gaps(self) -> tuple[Codes, np.ndarray, Codes]:
        """The rows that have gaps, their patterns, and each such row's pattern."""
        rows = np.flatnonzero((absent := np.isnan(self.x)).any(axis=1))
        first, alike = distinct_rows(absent[rows] * 1.0)
        return rows, absent[rows[first]], alike


@dataclass(frozen=True, eq=False)
class GaussianClasses:
    """Each array has the classes on its first axis. ``logs`` go with the design's columns."""

    logs: Floats
    coefficients: Floats
    covariances: Floats

    @classmethod
    def fit(cls, rows: WorkingRows, count: int, rng: np.random.Generator) -> GaussianClasses:
        """Run EM from a random start."""
        x, last = np.nan_to_num(rows.x), -np.inf
        found = cls._maximised(rows, _seeded(x, count, rng), x[None], 0.0)
        for _ in range(100):
            logs, filled, spreads = found._expected(rows)
            totals = special.logsumexp(logs, axis=0)
            shares, (gappy, _, alike) = np.exp(logs - totals), rows.gaps
            by_pattern = np.array([np.bincount(alike, own[gappy]) for own in shares])
            found = cls._maximised(
                rows, shares, filled, np.einsum("kp,kpij->kij", by_pattern, spreads)
            )
            if totals.mean() < last + _SETTLED:
                break
            last = totals.mean()
        return found

    @classmethod
    def _maximised(
        cls, rows: WorkingRows, shares: Floats, filled: Floats, unseen: Floats | float
    ) -> GaussianClasses:
        design, d = rows.design, rows.x.shape[1]
        weighted, counts = shares[:, None] * design.T, shares @ design
        ridge = np.diag(np.r_[1e-6, np.full(design.shape[1] - 1, _RIDGE)])
        coefficients = np.linalg.solve(weighted @ design + ridge, weighted @ filled)
        residuals = filled - design @ coefficients
        scatter = (shares[:, None] * residuals.mT) @ residuals + unseen
        # Each class starts with some rows of the covariance that all have in common.
        prior, common = d + 2, scatter.sum(axis=0) / len(rows)
        covariances = (scatter + prior * common) / (counts[:, 0, None, None] + prior)
        parts = np.split(counts[:, 1:] + 0.5, np.cumsum(rows.sizes), axis=1)[:-1]
        chances = [(counts[:, :1] + 1) / (len(rows) + len(counts))]
        chances += [own / own.sum(axis=1, keepdims=True) for own in parts]
        return cls(np.log(np.hstack(chances)), coefficients, covariances + _FLOOR * np.eye(d))

    def _expected(self, rows: WorkingRows) -> tuple[Floats, Floats, Floats]:
        """Return the joint log-densities, the rows with their gaps' means, and the covariances."""
        means, precisions = rows.design @ self.coefficients, np.linalg.inv(self.covariances)
        residuals, (gappy, patterns, alike) = np.nan_to_num(rows.x - means), rows.gaps
        logs = self.logs @ rows.design.T - 0.5 * np.linalg.slogdet(self.covariances)[1][:, None]
        both = patterns[:, None] & patterns[..., None]
        blocks = np.where(both, precisions[:, None], np.eye(rows.x.shape[1]))
        spreads = np.linalg.inv(blocks) * both
        if len(gappy):
            pulls = residuals[:, gappy] @ precisions
            residuals[:, gappy] -= np.einsum("knij,knj->kni", spreads[:, alike], pulls)
            logs[:, gappy] -= 0.5 * np.linalg.slogdet(blocks)[1][:, alike]
        logs -= 0.5 * np.sum(residuals @ precisions * residuals, axis=2)
        return logs, means + residuals, spreads

    def log_densities(self, rows: WorkingRows) -> Floats:
        """Return each row's jointly with each class, up to a constant of the row."""
        return self._expected(rows)[0]


def _seeded(x: Floats, count: int, rng: np.random.Generator) -> Floats:
    """Return the rows' memberships after k-means++ and a few of Lloyd's steps."""
    centres, squares = x[[rng.integers(len(x))]], np.sum(x * x, axis=1)

    def distances() -> Floats:
        return np.maximum(squares - 2 * centres @ x.T + np.sum(centres**2, axis=1)[:, None], 1e-12)

    for _ in range(count - 1):
        nearest = np.sqrt(distances().min(axis=0))  # the square would favour outliers
        centres = np.vstack([centres, x[rng.choice(len(x), p=nearest / nearest.sum())]])
    for _ in range(4):
        members = 1.0 * (distances().argmin(axis=0) == np.arange(count)[:, None])
        centres = members @ x / np.maximum(members.sum(axis=1), 1)[:, None]
    return members
