"""A density that compiles no graph is still that of the PyMC model."""

from functools import partial

import numpy as np
import pymc as pm
import pytest

import bayesvine as bv
from bayesvine.inference.graph.objective import GraphDensity
from bayesvine.inference.graph.program_density import ProgramDensity
from bayesvine.varying import Dynamic
from tests.conformance.rows import ROWS, N, build, returns
from tests.helpers import compiled_of

TAU = bv.PairCopula.from_tau
MIXED = bv.Vine(
    bv.Structure.dvine(list("abc")), [TAU("tawn", 0.4), TAU("student", 0.3), TAU("bb1", -0.3)]
)
STATED = {"tau": {1: (0.3, 0.2)}, "nu": (8, 3)}
MODELS = {
    "mixed": lambda: build(ROWS["laplace"], copula=MIXED, margins="normal"),
    "stated": lambda: build(ROWS["laplace"], copula=MIXED, prior=STATED),
    "weighted": lambda: build(ROWS["weighted"]),
    "stationary": lambda: build(ROWS["stationary"]),
    "other rows": lambda: build(ROWS["laplace"]).with_data(returns().iloc[20:N]),
    "kernel edge": lambda: build(ROWS["kernel_edge"]),
    "dynamic": lambda: build(ROWS["dynamic"]),
    "dynamic by edge": lambda: build(ROWS["dynamic"], dynamic=Dynamic(pool="edge", edges="all")),
    **{name: partial(build, ROWS[name]) for name in ("gaps", "censored", "discrete", "stale")},
}


@pytest.mark.parametrize("name", MODELS)
def test_it_has_the_graphs_value_gradient_and_variables(name):
    compiled = compiled_of(MODELS[name]())
    (ours, start), graph = compiled.density(), compiled.own.density(native=False)
    assert (type(ours), type(graph)) == (ProgramDensity, GraphDensity)
    assert (ours.names, ours.slices) == (graph.names, graph.slices)
    np.testing.assert_array_equal(ours.logits, graph.logits)
    np.testing.assert_allclose(start, graph.point(compiled.own.graph.start(compiled.model)))
    points = start + np.random.default_rng(1).normal(0, 0.7, (3, len(start)))
    for x in points:
        assert ours.value(x) == pytest.approx(graph.value(x), rel=1e-8)
        for jacobian in True, False:
            found, expected = (np.hstack(own(x, jacobian)) for own in (ours, graph))
            np.testing.assert_allclose(found, expected, rtol=1e-8, atol=1e-8, equal_nan=False)
    for found, expected in zip(ours.expand_rows(points), graph.expand_rows(points), strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-10)


@pytest.mark.parametrize("far", [-1e3, 1e3])
def test_far_out_it_is_rejected_without_a_warning(far):
    density, start = compiled_of(MODELS["stated"]()).density()
    for step in far * np.eye(len(start)):
        assert not density(start + step)[0] > density(start)[0] - 100


def test_what_a_user_adds_to_the_model_counts():
    model = build(ROWS["laplace"], copula=bv.Vine(bv.Structure.dvine(3), "gaussian"))
    with model.pymc as own:
        pm.Potential("pull", -1e6 * ((own["theta_tau"] - 0.1) ** 2).sum())
    taus = [pair.tau for pair in model.map().copula.pairs.values()]
    np.testing.assert_allclose(taus, 0.1, atol=1e-3)


def test_a_graph_of_more_terms_than_numpy_takes_at_once_is_interpreted():
    x = np.random.default_rng(1).normal(size=(60, 34))
    copula = bv.Vine(bv.Structure.dvine(34, truncation=1), bv.PairCopula("gaussian", 0.1))
    compiled = compiled_of(bv.Model(x, copula, "normal", joint=True))
    start = compiled.model.start
    assert compiled.likelihood()(start)[0] == pytest.approx(compiled.model.pointwise(start).sum())
