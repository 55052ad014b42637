"""A row's fit, with the samples that all columns of the table share."""

from functools import cache, cached_property

import numpy as np
import pandas as pd

import bayesvine as bv
from bayesvine.fits.fit import mixture_of
from tests.conformance.rows import LATER, ROWS, N, build, quickly, table_of
from tests.helpers import within_error

MANY, FEWER = 200_000, 30_000  # simulated rows: without a scenario, and in each


class Case:
    def __init__(self, name):
        self.name, self.row = name, ROWS[name]
        self.table, self.asked = table_of(self.row), dict(self.row.asked)
        self.names = self.a, self.b, self.c = tuple(self.table.columns)
        self.later, self.model = self.table.iloc[N : N + LATER], build(self.row)
        with quickly():
            self.fit = self.row.method(self.model)
        self.components = mixture_of(self.fit).components
        self.models = [one.model for one in self.components]
        self.parts = list(getattr(self.fit, "groups", {"": self.fit}).values())
        self.order, self._samples = list(mixture_of(self.fit).columns), {}

    @property
    def estimate(self):
        """Whether the fit is one point estimate."""
        return self.fit.method in ("mle", "map")

    @property
    def in_time(self):
        return self.models[0].in_time

    @property
    def variables(self):
        """The names that a user has for the copula's variables."""
        own = self.models[0].dependence.lags or len(self.parts) > 1
        return self.fit.copula.variables if own else self.order

    def labels(self, name):
        column = self.table[name]
        return column.cat.categories if isinstance(column.dtype, pd.CategoricalDtype) else None

    def unordered(self, name):
        return self.labels(name) is not None and not self.table[name].cat.ordered

    def label(self, name, number):
        """Return what a user would write for a number in a column."""
        return float(number) if self.labels(name) is None else self.labels(name)[int(number)]

    def numbers(self, rows):
        """Return rows as a frame of numbers."""
        rows = pd.DataFrame(rows)
        coded = {
            k: x if self.labels(k) is None else x.cat.codes.mask(x.isna()) for k, x in rows.items()
        }
        return pd.DataFrame(coded).astype(float)

    def simulate(self, n, seed, given=None, fit=None, **options):
        return self.numbers((fit or self.fit).simulate(n, seed, given, **self.asked, **options))

    def probability(self, events, given=None, fit=None, **options):
        return (fit or self.fit).probability(events, given, **self.asked, **options)

    @cached_property
    def rows(self):
        return self.simulate(MANY, 1)

    def quantile(self, name, level):
        """Return a value that a column takes."""
        return np.quantile(self.rows[name], level, method="lower")

    def atom(self, name):
        """Return a column's likeliest value, if that has a probability of 2% or more."""
        values, counts = np.unique(self.rows[name].iloc[:20_000], return_counts=True)
        return values[counts.argmax()] if counts.max() > 400 else None

    def typical(self, name, level=0.4):
        """Return an atom inside a column's range or at its floor, or else a quantile."""
        atom = self.atom(name)
        inner = atom is not None and atom < self.rows[name].max() and self.row.rows > 12
        return atom if inner else self.quantile(name, level)

    def below(self, name, x):
        if self.unordered(name):  # its first level is the commonest, and so the typical one
            return self.label(name, x)
        return bv.below(self.label(name, x))

    def above(self, name, x):
        return bv.above(self.label(name, x))

    @cached_property
    def scenarios(self):
        """Some ``given=``, each with the column that is asked about in it."""
        a, b, c = self.names
        x = {name: self.typical(name) for name in self.names}
        return {
            "one value": ({a: self.label(a, x[a])}, c),
            "two values": ({b: self.label(b, x[b]), c: self.label(c, x[c])}, a),
            "ranges": ({a: self.above(a, x[a]), c: self.below(c, x[c])}, b),
        }

    def within(self, scenario):
        """Return rows that are drawn in a scenario."""
        if scenario not in self._samples:
            self._samples[scenario] = self.simulate(FEWER, 2, self.scenarios[scenario][0])
        return self._samples[scenario]

    def weights(self):
        return {name: (not self.unordered(name)) / self.rows[name].std() for name in self.names}


@cache
def case_of(name):
    return Case(name)


def share_error(share, n):
    return np.sqrt(share * (1 - share) / n)


def is_frequency(found, hits):
    """Hold a probability to the share of hits, within their Monte Carlo errors."""
    error = np.hypot(share_error(found.value, len(hits)), found.error)
    within_error(found.value, np.mean(hits), error)


def same_shares(hits, others):
    both = np.mean(np.r_[hits, others])
    error = np.hypot(share_error(both, len(hits)), share_error(both, len(others)))
    within_error(np.mean(hits), np.mean(others), error)


def is_quantile(x, level, sample, n=None):
    """Hold ``x`` to be a quantile of a sample; ``n`` rows gave ``x``, if it was simulated too."""
    error = np.hypot(share_error(level, len(sample)), share_error(level, n) if n else 0)
    within_error(np.clip(level, np.mean(sample < x), np.mean(sample <= x)), level, error)
