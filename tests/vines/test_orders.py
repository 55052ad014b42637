"""A vine keeps the sampling order that it was asked for, or came with."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesvine as bv
from bayesvine.vines.structure import skeleton_of, starting_with

R = np.array([[1, 0.7, 0.4], [0.7, 1, 0.5], [0.4, 0.5, 1]])
Z = np.random.default_rng(1).multivariate_normal(np.zeros(3), R, 500)
Z = (Z - Z.mean(axis=0)) / Z.std(axis=0)
U = pd.DataFrame(stats.norm.cdf(Z), columns=["y", "a", "b"])


@pytest.mark.parametrize("structure", ["rvine", "cvine", "dvine", "exhaustive"])
@pytest.mark.parametrize("first", [["a", "b"], ["b", "a"]])
def test_the_last_variable_is_transformed_given_those_that_come_first(structure, first, tmp_path):
    vine = bv.select(U, "gaussian", structure, first=first)
    vine.save(tmp_path / "vine.json")
    assert bv.load(tmp_path / "vine.json").structure.order == [*first, "y"]
    assert bv.select(U, "gaussian", structure, truncation=1, first=first).structure.order[2] == "y"
    # On standardised scores the estimates are those of least squares.
    residuals = Z[:, 0] - Z[:, 1:] @ np.linalg.lstsq(Z[:, 1:], Z[:, 0])[0]
    expected = stats.norm.cdf(residuals / residuals.std())
    np.testing.assert_allclose(vine.rosenblatt(U)["y"], expected, atol=1e-3)


def test_a_given_structure_keeps_its_order_and_a_response_comes_last():
    structure = bv.Structure(bv.Structure.dvine(list(U)).edges, list(U), ["b", "a", "y"])
    assert bv.select(U, "gaussian", structure).structure.order == ["b", "a", "y"]
    assert bv.Model(U, "gaussian", response="y").mle().copula.structure.order[-1] == "y"


@pytest.mark.parametrize("stationary", [False, True])
@pytest.mark.parametrize("truncation", [1, None])
def test_a_markov_vine_starts_with_its_lags(stationary, truncation):
    vine = bv.select_markov(U, 1, stationary, families="gaussian", truncation=truncation)
    assert set(vine.structure.order[:3]) == set(vine.variables[:3])


@pytest.mark.parametrize("truncation", range(6))
def test_the_order_survives_the_matrices_of_r(truncation):
    for seed in range(10):
        structure = starting_with(bv.Structure.random(6, seed, truncation), [seed % 6])
        assert skeleton_of(structure).sampling_order([seed % 6]) == structure.order
        vine = bv.Vine(structure, bv.PairCopula("clayton", 1.5, 90))
        matrices = vine.to_vinecopula()
        assert (np.diag(matrices["matrix"])[::-1] - 1).tolist() == structure.order
        u = np.random.default_rng(seed).uniform(size=(5, 6))
        back = bv.Vine.from_vinecopula(**matrices)
        np.testing.assert_allclose(back.rosenblatt(u), vine.rosenblatt(u))
