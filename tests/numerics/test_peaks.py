"""One bad coordinate leaves the others their standard errors."""

import numpy as np
import pandas as pd
import pytest

import bayesvine as bv
from bayesvine.numerics.optimise import optimum_at, unbounded


def peak_of(curvature):
    curvature, origin = np.array(curvature, float), np.zeros(len(curvature))
    return optimum_at(
        lambda x: (-0.5 * x @ curvature @ x, -curvature @ x), origin, *unbounded(origin)
    )


@pytest.mark.parametrize("last", [[3, 3, 1], [0, 1e-4, 1e-9], [1, 0, -2]])
def test_a_saddle_or_a_level_coordinate_is_held(last):
    optimum = peak_of([[4, 1, last[0]], [1, 2, last[1]], last])
    assert optimum.flat.tolist() == [False, False, True]
    np.testing.assert_allclose(optimum.covariance[:2, :2], np.linalg.inv([[4, 1], [1, 2]]))


def test_both_ends_of_a_ridge_are_unidentified():
    optimum = peak_of([[4, 1, 1], [1, 2, 2], [1, 2, 2]])
    assert optimum.flat.tolist() == [False, True, True]
    assert optimum.covariance[0, 0] == pytest.approx(2 / 7)


def test_a_spike_on_a_discrete_edge_is_not_selected_and_does_no_harm_if_asked_for():
    birds = bv.datasets.load("penguins").dropna().sample(frac=1, random_state=1)
    table = birds[["bill_length_mm", "bill_depth_mm", "flipper_length_mm"]].assign(
        species=pd.Categorical(birds["species"], ["Adelie", "Gentoo", "Chinstrap"], ordered=True)
    )
    fit = bv.Model(table, ["frank", "joe", "bb8", "tawn"], progress=False).mle()
    assert fit.converged
    assert fit.parameters.abs().max() < 10
    vine = fit.copula
    spike = {vine.structure.edges[-1]: bv.PairCopula("tawn", [0.7, 0.4, 5], 270)}
    with pytest.warns(bv.ConvergenceWarning):
        other = bv.Model(table, bv.Vine(vine.structure, {**vine.pairs, **spike})).mle()
    assert other.parameters.iloc[-1] > 1e3
    np.testing.assert_allclose(other.summary()["se"][:2], fit.summary()["se"][:2], rtol=0.5)
