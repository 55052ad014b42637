import re
import traceback
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest

import bayesvine as bv
from bayesvine.bivariate.registry import FAMILIES, PARAMETRIC

BASIC = ["independence", "gaussian", "student", "clayton", "gumbel", "frank"]
DEPENDENT = PARAMETRIC[1:]

# For tests that run short chains on purpose, and check the draws themselves.
short_run = pytest.mark.filterwarnings("ignore::bayesvine.ConvergenceWarning")


def random_pair(rng, families=DEPENDENT, strongest=0.5):
    family = FAMILIES[str(rng.choice(families))]
    rotation = int(rng.choice(family.rotations))
    sign = rng.choice([-1, 1]) if family.signed else -1 if rotation % 180 else 1
    shapes = {
        s.name: rng.uniform(3, 12) if s.prior == "nu" else rng.uniform(0.6, 0.8)
        for s in family.shapes
    }
    return bv.PairCopula.from_tau(
        family.name, sign * rng.uniform(0.1, strongest), rotation, **shapes
    )


def random_vine(seed, dim, families=DEPENDENT, truncation=None):
    rng = np.random.default_rng(seed)
    structure = bv.Structure.random(dim, rng, truncation)
    return bv.Vine(
        structure, [random_pair(rng, families, 0.5 / edge.tree**0.5) for edge in structure.edges]
    )


def gaussian_vine(structure, correlation):
    """Return the vine of a correlation matrix, from its partial correlations."""
    pairs = []
    for edge in structure.edges:
        precision = np.linalg.inv(correlation[np.ix_(edge, edge)])
        pairs.append(
            bv.PairCopula("gaussian", -precision[0, 1] / np.sqrt(precision[0, 0] * precision[1, 1]))
        )
    return bv.Vine(structure, pairs)


def differences(function, point, step=1e-6):
    point = np.asarray(point, float)
    return np.array(
        [
            (function(point + e) - function(point - e)) / (2 * step)
            for e in step * np.eye(len(point))
        ]
    )


def within_error(estimate, truth, error, sigmas=4):
    assert np.all(np.abs(np.asarray(estimate) - truth) <= sigmas * np.asarray(error)), (
        estimate,
        truth,
        error,
    )


def chain_error(statistic, draws, batches=20):
    """Return the Monte Carlo error of a statistic of correlated draws, from batches in order."""
    found = [statistic(batch) for batch in np.array_split(np.asarray(draws), batches)]
    return np.std(found, axis=0, ddof=1) / batches**0.5


def normal_pair(rho, seed=1):
    """Return a row of two standard normals for each correlation."""
    a, b = np.random.default_rng(seed).normal(size=(2, len(rho)))
    return np.column_stack([a, rho * a + np.sqrt(1 - rho**2) * b])


def compiled_of(model):
    from bayesvine.inference.model import fitting_of  # it imports PyMC

    return fitting_of(model).compiled


@contextmanager
def or_refused(words, least):
    """Let a refusal pass if the package raised it, and it has some of the words."""
    try:
        yield
    except (ValueError, TypeError) as error:
        last = traceback.extract_tb(error.__traceback__)[-1]
        ours = Path(bv.__file__).parent in Path(last.filename).parents and "raise" in last.line
        if not ours or sum(bool(re.search(word, str(error), re.I)) for word in words) < least:
            raise
