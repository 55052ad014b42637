import csv
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mpmath import mp, mpf

import bayesvine as bv
from bayesvine.bivariate.registry import FAMILIES
from tests.bivariate import oracle
from tests.helpers import DEPENDENT, random_pair


def as_vine(pair):
    return bv.Vine(bv.Structure.dvine(2), pair)


@pytest.mark.parametrize("family", DEPENDENT)
def test_every_reference_row(shared, family):
    with shared("reference/pair_values.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row.pop("family") == family]
    assert rows
    for row in ({name: float(text) for name, text in row.items() if text} for row in rows):
        names = [name for name in ("p1", "p2", "p3") if name in row]
        pair = bv.PairCopula(family, [row[n] for n in names], int(row["rotation"]))
        u = (row["u1"], row["u2"])
        logpdf, gradient = as_vine(pair).loglik_and_grad([u])
        assert logpdf == pytest.approx(row["logpdf"], rel=1e-8, abs=1e-8)
        assert [pair.hfunc1(*u), pair.hfunc2(*u)] == pytest.approx(
            [row["hfunc1"], row["hfunc2"]], rel=1e-8, abs=1e-15
        )
        assert gradient == pytest.approx([row[f"dlogpdf_d{n}"] for n in names], rel=1e-6, abs=1e-6)


@pytest.mark.parametrize("family", DEPENDENT)
def test_points_between_agree_with_arbitrary_precision(family):
    rng = np.random.default_rng(1)
    for depth in [1] * 4 + [8] * 4 + [15] * 3 + [45] * 3:  # the last are past plain arithmetic
        pair, tails = random_pair(rng, [family], 0.6), 10 ** -rng.uniform(0.3 * depth, depth, 2)
        u = np.where((rng.random(2) < 0.5) & (tails > 1e-16), 1 - tails, tails)
        logpdf, h1, h2 = map(float, oracle.evaluate(pair, *u))
        assert pair.logpdf(*u) == pytest.approx(logpdf, rel=1e-10, abs=1e-10)
        assert [pair.hfunc1(*u), pair.hfunc2(*u)] == pytest.approx([h1, h2], rel=1e-9, abs=1e-300)
        if family in oracle.CDFS:
            with mp.workdps(900):
                assert pair.cdf(*u) == pytest.approx(
                    float(oracle.cdf(pair, *map(mpf, u))), rel=1e-8, abs=1e-300
                )
        if 1e-290 < h1 < 0.5:
            assert pair.hinv1(u[0], h1) == pytest.approx(u[1], rel=1e-8, abs=0)


@pytest.mark.parametrize("family", DEPENDENT)
def test_the_deepest_corner(family):
    pair = bv.PairCopula.from_tau(family, 0.2)
    for u in (1e-300, 3e-299), (1e-250, 1 - 1e-16):
        assert pair.logpdf(*u) == pytest.approx(
            float(oracle.evaluate(pair, *u, 1500)[0]), rel=1e-10, abs=1e-10
        )


@pytest.mark.parametrize(("rho", "nu"), [(0.7, 3), (-0.9, 2), (0.2, 40)])
@pytest.mark.parametrize("u", [(0.3, 0.8), (1e-7, 1e-5)])
def test_student_cdf_is_the_integral_of_its_h_function(rho, nu, u):
    from scipy import integrate

    pair = bv.PairCopula("student", (rho, nu))
    expected = integrate.quad(
        lambda s: u[0] * math.exp(-s) * pair.hfunc1(u[0] * math.exp(-s), u[1]),
        0,
        60,
        epsabs=0,
        epsrel=1e-11,
    )
    assert pair.cdf(*u) == pytest.approx(expected[0], rel=1e-9, abs=0)


def _parameter(parameter):
    low, high = max(parameter.bounds[0], -1e12), min(parameter.bounds[1], 1e12)
    return st.one_of(
        st.floats(low, high), st.floats(max(low, -30), min(high, 30)), st.sampled_from([low, high])
    )


PROBABILITY = st.one_of(
    st.floats(-300, 0, exclude_max=True).map(lambda e: min(10**e, 1 - 1e-16)),
    st.floats(-16, -0.1).map(lambda e: 1 - 10**e),
    st.sampled_from([1e-300, 0.5, 1 - 1e-16]),
)


@pytest.mark.parametrize("family", DEPENDENT)
@settings(max_examples=60)
@given(data=st.data())
def test_nothing_is_nan_anywhere_in_range(family, data):
    kind = FAMILIES[family]
    pair = bv.PairCopula(
        family,
        [data.draw(_parameter(p)) for p in kind.parameters],
        data.draw(st.sampled_from(kind.rotations)),
    )
    points = np.array(
        [1e-300, 1e-40, 0.5, 1 - 1e-16, *data.draw(st.lists(PROBABILITY, min_size=3, max_size=3))]
    )
    u, v = (x.ravel() for x in np.meshgrid(points, points))
    logpdf, gradient = as_vine(pair).loglik_and_grad(np.column_stack([u, v]))
    assert np.isfinite(logpdf)
    assert not np.isnan([*gradient, *pair.tail_dependence]).any()
    assert -1 <= pair.tau <= 1
    for function in pair.hfunc1, pair.hfunc2, pair.hinv1, pair.hinv2, pair.cdf:
        assert np.all((function(u, v) >= 0) & (function(u, v) <= 1)), function


def test_an_extreme_value_keeps_its_accuracy_in_the_next_edge():
    first = bv.PairCopula("clayton", 8)
    second = bv.PairCopula("gumbel", 3)
    top = bv.PairCopula("joe", 2.5)
    u = 0.9, 1e-6, 0.999  # both conditionals are within 1e-17 of 1
    with mp.workdps(900):
        a, _, left = oracle.evaluate(first, *u[:2])
        b, right, _ = oracle.evaluate(second, *u[1:])
        expected = a + b + oracle.evaluate(top, left, right)[0]
        assert 1 - left < 1e-40
    assert bv.Vine(bv.Structure.dvine(3), [first, second, top]).logpdf(u) == pytest.approx(
        float(expected), rel=1e-9
    )


@pytest.mark.parametrize(
    ("pair", "u", "logpdf", "gradient"),
    [
        (("gumbel", 63.3, 180), (0.002115107, 0.002104631), 8.894364332538515, [0.0151056811]),
        (("clayton", 50), (1e-9, 0.9), -1026.858079916047, None),
        (("student", (0.7, 3.84)), (0.5, 0.1), -0.6923872070887266, [-3.032267882, 0.057789815]),
        (("gumbel", 1), (0.2, 0.7), 0, None),
        *[(("frank", theta), (0.2, 0.7), 0, [0.6 * -0.4 / 2]) for theta in (0, 1e-12, -1e-12)],
    ],
)
def test_inputs_that_broke_other_libraries(pair, u, logpdf, gradient):
    found = as_vine(bv.PairCopula(*pair)).loglik_and_grad([u])
    assert found[0] == pytest.approx(logpdf, rel=1e-11, abs=1e-12)
    assert gradient is None or found[1] == pytest.approx(gradient, rel=1e-7)


def test_more_inputs_that_broke_other_libraries():
    assert bv.PairCopula("joe", 2).tau == pytest.approx(2 - math.pi**2 / 6, abs=1e-13)
    assert 0 <= bv.PairCopula("bb6", (1.26, 1.33)).hinv1(0, 0) <= 1
    edges = {(3, 1): "gumbel", (2, 1): "clayton", (3, 2, 1): "joe"}
    vine = bv.Vine.from_edges(
        {edge: bv.PairCopula(name, 2) for edge, name in edges.items()}, [1, 2, 3]
    )
    assert vine.logpdf([0.3, 0.5, 0.7]) == pytest.approx(-0.2736125, abs=1e-7)


@pytest.mark.parametrize(
    ("wide", "narrow"),
    [
        (("bb1", (0, 2)), ("gumbel", 2)),
        (("bb1", (2, 1)), ("clayton", 2)),
        (("bb6", (1, 2)), ("gumbel", 2)),
        (("bb7", (2, 0)), ("joe", 2)),
        (("bb8", (2, 1)), ("joe", 2)),
        (("tawn", (1, 1, 2)), ("gumbel", 2)),
        (("tawn", (0, 0.5, 2)), ("independence",)),
        (("student", (0.5, 1e15)), ("gaussian", 0.5)),
    ],
)
def test_the_ends_of_ranges_are_the_simpler_families(wide, narrow):
    u, v = np.random.default_rng(2).random((2, 50))
    for name in "logpdf", "hfunc1", "hinv2", "cdf":
        expected = getattr(bv.PairCopula(*narrow), name)(u, v)
        assert getattr(bv.PairCopula(*wide), name)(u, v) == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: bv.PairCopula("gauss"), "Unknown family 'gauss'. Choose from: independence"),
        (
            lambda: bv.PairCopula("gumbel", 0.5),
            "theta is 0.5, but must lie in .1, inf.*rotation=90",
        ),
        (lambda: bv.PairCopula("student", (0.5, 1.5)), "nu is 1.5"),
        (lambda: bv.PairCopula("student", 0.5), "takes 2 parameter"),
        (lambda: bv.PairCopula("frank", np.nan), "theta is nan"),
        (lambda: bv.PairCopula("clayton", 2, 45), "rotation .* cannot be 45"),
        (lambda: bv.PairCopula.from_tau("clayton", -0.3, 0), "Use rotation 90 or 270"),
        (lambda: bv.PairCopula("frank", 2).logpdf([0.5, 1], 0.5), "u1 is 1.0 in row 1.*pseudo_obs"),
    ],
)
def test_bad_input(make, message):
    with pytest.raises(ValueError, match=message):
        make()
