"""The manual's tables of margins say what the library does."""

import re
from pathlib import Path

import numpy as np
import pymc as pm
import pytensor
import pytest
from scipy import stats

import bayesvine as bv

PAGE = (Path(__file__).parents[2] / "docs" / "margins.md").read_text("utf-8")
OWN, EQUALS = PAGE.split("\n## Parametric margins")[1].split("\n## ")[0].split("in SciPy and PyMC")

# No two values are equal, and none is 0, 1 or a half, so that a wrong mapping shows.
VALUES = {
    "loc": 0.4,
    "scale": 1.7,
    "nu": 4.5,
    "skew": -0.35,
    "tilt": 0.6,
    "shape": 2.3,
    "xi": 0.15,
    "mean": 3.2,
    "alpha": 1.4,
    "zero": 0.27,
    "precision": 6.1,
}


def rows(text):
    """Return the other cells of each row that starts with a margin's name."""
    found = re.findall(r'^\| `"(\w+)"` \| (.*) \|$', text, re.M)
    return {kind: cells.split(" | ") for kind, cells in found}


PARAMETERS = {kind: re.findall(r"`(\w+)`", cells[0]) for kind, cells in rows(OWN).items()}
SCIPY, PYMC = (
    {kind: cells[k].strip("`") for kind, cells in rows(EQUALS).items() if cells[k] != "None"}
    for k in (0, 1)
)


def offered(function):
    """Return the kinds that a function lists when it refuses another."""
    with pytest.raises(ValueError, match="Choose from: ") as refusal:
        function("?")
    return set(re.findall(r"\w+", str(refusal.value).split("Choose from: ")[1]))


def parameters(kind):
    values = VALUES | {"mean": 0.38} if kind == "beta" else VALUES
    return {name: values[name] for name in PARAMETERS[kind]}


def compared(kind, expression):
    """Return the library's margin, the page's distribution, and points at which to compare them."""
    margin = bv.margins.known(kind, **parameters(kind))
    other = eval(expression, {"bv": bv, "np": np, "pm": pm, "stats": stats}, parameters(kind))
    x = np.arange(9) if margin.discrete else np.array([-2.5, -0.3, 0.05, 0.9, 2.6, 9.0])
    return margin, other, np.r_[0, x[x > 0]] if "zero" in PARAMETERS[kind] else x


def test_every_margin_is_on_the_page():
    assert set(PARAMETERS) == set(rows(EQUALS)) == offered(bv.margins.known)
    for kind in offered(lambda kind: bv.margins.fit([1.0, 2.0, 4.0], kind)):
        assert f'`"{kind}"`' in PAGE


@pytest.mark.parametrize("kind", PARAMETERS)
def test_the_parameters_have_the_names_and_the_order_on_the_page(kind):
    assert list(bv.margins.known(kind, **parameters(kind)).parameters.index) == PARAMETERS[kind]


@pytest.mark.parametrize("kind", SCIPY)
def test_the_scipy_expression_is_the_margin(kind):
    margin, other, x = compared(kind, SCIPY[kind])
    logpdf = other.logpmf if margin.discrete else other.logpdf
    np.testing.assert_allclose(margin.logpdf(x), logpdf(x), rtol=1e-9)
    np.testing.assert_allclose(margin.cdf(x), other.cdf(x), rtol=1e-6, atol=1e-100)


@pytest.mark.parametrize("kind", PYMC)
def test_the_pymc_expression_is_the_margin(kind):
    with pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""), np.errstate(all="ignore"):
        margin, other, x = compared(kind, PYMC[kind])
        logp = pm.logp(other, x).eval()
    np.testing.assert_allclose(margin.logpdf(x), logp, rtol=1e-6)
