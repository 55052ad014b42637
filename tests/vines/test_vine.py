import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import bayesvine as bv
from tests.helpers import differences, gaussian_vine, random_vine

P = bv.PairCopula


@settings(max_examples=30)
@given(seed=st.integers(0, 10**6), dim=st.integers(2, 8), truncation=st.none() | st.integers(0, 3))
def test_random_vines(seed, dim, truncation):
    vine, rng = random_vine(seed, dim, truncation=truncation), np.random.default_rng(seed)
    w = rng.uniform(0.01, 0.99, (25, dim))
    u = vine.inverse_rosenblatt(w)
    assert vine.rosenblatt(u) == pytest.approx(w, abs=1e-8)
    # The density is the Jacobian of the Rosenblatt transform.
    jacobian = differences(vine.rosenblatt, u[0], 1e-8)
    assert vine.logpdf(u[0]) == pytest.approx(np.linalg.slogdet(jacobian)[1], abs=1e-4)
    edges = [vine.structure.edges[k] for k in rng.permutation(len(vine.pairs))]
    turned = {(e[1], e[0], *e[:1:-1]): vine.pairs[e].transpose() for e in edges}
    assert bv.Vine.from_edges(turned, range(dim)).logpdf(u) == pytest.approx(
        vine.logpdf(u), abs=1e-9
    )
    assert pickle.loads(pickle.dumps(vine)) == vine


@pytest.mark.parametrize("seed", range(3))
def test_a_gaussian_vine_is_the_normal_copula(seed):
    correlation = np.corrcoef(np.random.default_rng(seed).normal(size=(5, 9)))
    vine = gaussian_vine(bv.Structure.random(5, seed), correlation)
    z = stats.norm.ppf(u := vine.simulate(20, seed))
    normal = stats.multivariate_normal(cov=correlation, seed=0)
    assert vine.logpdf(u) == pytest.approx(
        normal.logpdf(z) - stats.norm.logpdf(z).sum(axis=1), abs=1e-9
    )
    assert vine.cdf(u[:4]) == pytest.approx(normal.cdf(z[:4]), rel=0.02, abs=2e-5)


def test_cdf_keeps_a_tiny_probability():
    # With theta / (1 + (t - 1) theta) in tree t, a Clayton vine is the Clayton copula.
    vine = bv.Vine(bv.Structure.dvine(3), [P("clayton", 2), P("clayton", 2), P("clayton", 2 / 3)])
    assert vine.cdf([1e-9, 2e-9, 1e-9]) == pytest.approx((2.25e18 - 2) ** -0.5, rel=1e-3, abs=0)
    assert vine.cdf([[0, 0.5, 0.5], [1, 0.3, 1]]) == pytest.approx([0, 0.3], abs=1e-3)


def test_threads_change_nothing():
    vine = random_vine(1, 5)
    u = vine.simulate(20_000, seed=1, threads=1)
    assert np.array_equal(u, vine.simulate(20_000, seed=1, threads=3))
    assert np.array_equal(
        vine.loglik_and_grad(u, threads=1)[1], vine.loglik_and_grad(u, threads=3)[1]
    )


def test_each_row_can_have_its_own_parameters():
    vine = random_vine(2, 4, ["student", "gumbel"])
    theta = vine.parameters * np.random.default_rng(0).uniform(1, 1.1, (20, len(vine.parameters)))
    u = vine.simulate(20, seed=1, parameters=theta)
    expected = [vine.with_parameters(row).simulate(20, seed=1)[k] for k, row in enumerate(theta)]
    assert u == pytest.approx(np.array(expected), abs=1e-12)


def test_sobol_draws_are_more_even():
    u = random_vine(3, 3).simulate(4096, seed=1, sobol=True)
    assert np.abs(u.mean(axis=0) - 0.5).max() < 0.15 / (12 * 4096) ** 0.5


def test_frames_are_matched_by_name_and_never_altered():
    vine = bv.Vine.from_edges(
        {
            ("a", "b"): P("clayton", 2, 90),
            ("b", "c"): P("frank", 3),
            ("a", "c", "b"): "independence",
        }
    )
    u = vine.simulate(10, seed=1)
    shuffled = u[["c", "a", "b"]]
    assert np.array_equal(vine.logpdf(shuffled), vine.logpdf(u.to_numpy()))
    assert list(vine.rosenblatt(shuffled).columns) == ["a", "b", "c"]
    pd.testing.assert_frame_equal(shuffled, vine.simulate(10, seed=1)[["c", "a", "b"]])
    assert vine.parameter_names == ["a,b:theta", "b,c:theta"]
    assert vine.pairs["b", "a"].rotation == 270


@pytest.mark.parametrize(("d", "count"), [(2, 1), (3, 3), (4, 24), (5, 480)])
def test_enumeration_lists_each_vine_once(d, count):
    assert len(set(bv.Structure.enumerate(d))) == len(bv.Structure.enumerate(d)) == count


def test_six_variables_have_23040_vines():
    assert len(bv.Structure.enumerate(6)) == 23040


def test_random_structures_are_uniform():
    rng = np.random.default_rng(0)
    counts = pd.Series([hash(bv.Structure.random(4, rng)) for _ in range(1200)]).value_counts()
    assert len(counts) == 24
    assert stats.chisquare(counts).pvalue > 1e-3


@pytest.mark.parametrize(
    ("edges", "message"),
    [
        (["ab", "bc", "ca"], "edge c,a .* closes a cycle in tree 1"),
        (["ab", "cd"], "Tree 1 is not connected"),
        (["ab", "bc", "cd", "acb", "adb"], r"edge a,d\|b breaks the proximity condition"),
        (["ab", "bb"], "edge b,b names a variable twice"),
    ],
)
def test_invalid_structures_name_the_edge(edges, message):
    with pytest.raises(ValueError, match=message):
        bv.Structure.from_edges(map(tuple, edges))


@pytest.mark.parametrize("bad", [0.0, 1.0, -0.2, np.nan, np.inf])
def test_bad_values_name_the_column_and_the_row(bad):
    u = pd.DataFrame({"a": [0.2, 0.4], "b": [0.5, bad]})
    with pytest.raises(ValueError, match="Column 'b' has .* in row 1.*pseudo_obs"):
        bv.Vine(bv.Structure.dvine(["a", "b"]), "frank").logpdf(u)


def test_bad_parameters_name_the_edge():
    with pytest.raises(ValueError, match="parameter 1,2:theta is 0.5, but must lie in"):
        bv.Vine(bv.Structure.dvine(3), "gumbel").with_parameters([2, 0.5, 2])


def test_using_a_vine_imports_neither_pymc_nor_pytensor():
    code = "import sys, bayesvine as bv"
    code += "; bv.select(bv.PairCopula('frank', 3).simulate(50), 'frank').simulate(5)"
    code += "; sys.exit(bool({'pymc', 'pytensor', 'arviz'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
