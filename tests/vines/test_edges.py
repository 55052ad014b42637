"""An edge's own data, and criteria that rank edges by them."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import bayesvine as bv
from tests.helpers import gaussian_vine, random_vine

R = np.corrcoef(np.random.default_rng(0).normal(size=(4, 8)))
P = bv.PairCopula


def test_gaussian_edge_data_are_regression_residuals():
    vine = gaussian_vine(bv.Structure.dvine(4), R)
    z = special.ndtri(u := vine.simulate(20, seed=1))
    slopes = np.linalg.solve(R[1:3, 1:3], R[1:3, [3, 0]])
    sd = np.sqrt(1 - np.sum(slopes * R[1:3, [3, 0]], axis=0))
    expected = special.ndtr((z[:, [3, 0]] - z[:, 1:3] @ slopes) / sd)
    assert vine.edge_data(u, (3, 0, 2, 1)) == pytest.approx(expected)
    assert vine.truncate(2).edge_data(u, (3, 0, 1, 2)) == pytest.approx(expected)
    assert vine.edge_data(u, "0,3|1,2") == pytest.approx(expected[:, ::-1])
    assert vine.edge_data(u[0], (2, 0)) == pytest.approx(u[0, [2, 0]])


def test_the_edges_densities_add_up_to_the_vines():
    vine = random_vine(3, 5)
    u = vine.simulate(30, seed=1)
    terms = [pair.logpdf(*vine.edge_data(u, edge).T) for edge, pair in vine.pairs.items()]
    assert np.sum(terms, axis=0) == pytest.approx(vine.logpdf(u))


def test_edge_data_keep_labels_and_name_the_edges_that_exist():
    vine = bv.Vine(bv.Structure.dvine(["a", "b,x", "c"]), P("clayton", 2))
    u = vine.simulate(5, seed=1).set_axis(pd.date_range("2020", periods=5))
    data = vine.edge_data(u[["c", "a", "b,x"]], ("c", "a", "b,x"))
    assert list(data) == ["c|'b,x'", "a|'b,x'"]
    assert data.index.equals(u.index)
    assert data.to_numpy() == pytest.approx(vine.edge_data(u.to_numpy(), ("c", "a", "b,x")))
    with pytest.raises(ValueError, match="has no edge .* Its edges are"):
        vine.edge_data(u, ("a", "b,x", "c"))
    with pytest.raises(ValueError, match="strictly inside"):
        vine.edge_data(u * 9, ("a", "c"))


def first_tree(u, **options):
    vine = bv.select(u, "gaussian", truncation=1, **options)
    return {frozenset(edge) for edge in vine.structure.edges}


@pytest.mark.parametrize("shape", ["rvine", "cvine", "dvine"])
def test_the_fewest_degrees_of_freedom_come_first(shape):
    pairs = [P("student", (0.1, 2.5)), P("gaussian", 0.6), P("gaussian", 0.9)]
    u = bv.Vine(bv.Structure.cvine(3), pairs).simulate(1500, seed=1)
    assert frozenset([0, 1]) in first_tree(u, structure=shape, tree_criterion="nu")
    assert frozenset([0, 1]) not in first_tree(u, structure=shape)


@pytest.mark.parametrize("shape", ["rvine", "cvine", "dvine"])
def test_a_function_on_any_scale_gives_the_trees_of_the_named_criterion(shape):
    u = random_vine(2, 6).simulate(300, seed=1)

    def own(a, b):
        return 1e4 * abs(stats.kendalltau(a, b).statistic) - 1e6

    named, called = (
        bv.select(u, "frank", shape, tree_criterion=c, first=[0, 5]) for c in ("tau", own)
    )
    assert called == named
    assert first_tree(u, tree_criterion=lambda a, b: -own(a, b)) != first_tree(u)


def test_a_function_gets_weights_and_serves_every_kind_of_model(returns):
    x, seen = returns.iloc[:200, :3], []

    def weakest(a, b, weights=None):
        seen.append(weights)
        return -abs(np.corrcoef(a, b)[0, 1])

    weights, expected = 0.99 ** np.arange(200), first_tree(bv.pseudo_obs(x), tree_criterion=weakest)
    assert seen == [None] * 3
    bv.select(bv.pseudo_obs(x), "gaussian", tree_criterion=weakest, weights=weights)
    assert seen[-1] / seen[-1][0] == pytest.approx(weights)
    copula = {"families": "gaussian", "tree_criterion": weakest}
    for data, options in [(x, {"dynamic": True}), (x.round(3), {"discrete": list(x)})]:
        tree = bv.Model(data, copula, **options).copula.structure.trees[0]
        assert set(map(frozenset, tree)) == expected
    for options in {}, {"lags": 1}:
        seen.clear()
        bv.Model(x, copula, **options)
        assert seen


def test_a_bad_criterion_is_refused():
    u = random_vine(2, 3).simulate(50, seed=1)
    for criterion in stats.kendalltau, lambda a, b: np.nan:
        with pytest.raises(ValueError, match="for the edge 0,1. Return one finite number"):
            bv.select(u, tree_criterion=criterion)
    with pytest.raises(TypeError, match="does not take them"):
        bv.select(u, tree_criterion=lambda a, b: 1.0, weights=np.arange(50))
    with pytest.raises(ValueError, match="tail.*nu"):
        bv.select(u, tree_criterion="df")
