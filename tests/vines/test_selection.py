import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesvine as bv
from bayesvine.bivariate.registry import PARAMETRIC
from benchmarks.common import factor_data
from tests.helpers import BASIC, random_vine

SIX = [*BASIC[1:], "joe"]


def aic(vine, u):
    return 2 * len(vine.parameters) - 2 * vine.loglik(u)


def test_the_selection_in_the_manual_of_vinecopula(dax):
    u = dax.iloc[:250, :4].set_axis([1, 2, 3, 4], axis=1)
    vine = bv.select(u, SIX, criterion="aic")
    assert vine.loglik(u) == pytest.approx(187.94, abs=0.005)
    published = {
        (2, 3): ("student", 0, [0.648, 2.48]),
        (1, 2): ("student", 0, [0.610, 3.55]),
        (4, 1): ("gumbel", 180, [1.62]),
        (1, 3, 2): ("frank", 0, [1.111]),
        (4, 2, 1): ("gumbel", 0, [1.22]),
        (4, 3, 1, 2): ("frank", 0, [1.183]),
    }
    for edge, (family, rotation, parameters) in published.items():
        pair = vine.pairs[edge]
        assert (pair.family, pair.rotation) == (family, rotation)
        assert pair.parameters == pytest.approx(parameters, abs=0.006)


def test_daxreturns_against_the_peers(dax):
    assert bv.select(dax.iloc[:, :5], SIX, criterion="aic").loglik(dax) == pytest.approx(
        1327.017, abs=0.002
    )
    assert bv.select(dax, BASIC, criterion="aic").loglik(dax) == pytest.approx(5024.34, abs=0.01)
    assert aic(bv.select(dax, criterion="aic"), dax) < -9826.75 + 5


def test_the_vine_is_the_same_on_one_thread_and_on_four():
    u = random_vine(0, 7).simulate(500, 1)
    assert bv.select(u, threads=1) == bv.select(u, threads=4)


def test_a_given_structure_recovers_families_and_rotations():
    truth = random_vine(5, 4, ["clayton", "frank"])
    found = bv.select(truth.simulate(8000, 1), ["clayton", "frank", "gaussian"], truth.structure)
    assert [(p.family, p.rotation) for p in found.pairs.values()] == [
        (p.family, p.rotation) for p in truth.pairs.values()
    ]


@pytest.mark.parametrize(
    ("criterion", "measure"), [("tau", stats.kendalltau), ("rho", stats.spearmanr)]
)
def test_first_trees_are_the_strongest_of_their_shape(criterion, measure):
    u = factor_data(6, 300)[0]
    size = np.array([[abs(measure(a, b).statistic) for a in u.T] for b in u.T])

    def strength(shape):
        return sum(
            size[e]
            for e in bv.select(u, "gaussian", shape, tree_criterion=criterion).structure.trees[0]
        )

    from scipy.sparse.csgraph import minimum_spanning_tree

    assert strength("rvine") == pytest.approx(-minimum_spanning_tree(-np.triu(size, 1)).sum())
    assert strength("cvine") == pytest.approx(size.sum(axis=0).max() - 1)
    assert strength("dvine") == pytest.approx(
        max(size[p[:-1], p[1:]].sum() for p in itertools.permutations(range(6)))
    )


def test_the_tail_criterion_prefers_tail_dependence():
    pairs = [
        bv.PairCopula("student", (0.0, 2)),
        bv.PairCopula("frank", 1.5),
        bv.PairCopula("frank", 1.5),
    ]
    u = bv.Vine(bv.Structure.cvine(3), pairs).simulate(5000, 1)
    first = {
        c: set(bv.select(u, "frank", tree_criterion=c).structure.trees[0]) for c in ("tau", "tail")
    }
    assert (0, 1) in first["tail"] - first["tau"]


def test_the_exhaustive_search_is_the_best_of_all_vines():
    u = random_vine(3, 4, BASIC[2:]).simulate(300, 1)
    best = min(aic(bv.select(u, BASIC, s, "aic"), u) for s in bv.Structure.enumerate(4))
    assert aic(bv.select(u, BASIC, "exhaustive", "aic"), u) == pytest.approx(best, abs=1e-4)


def test_the_exhaustive_search_fits_each_sub_vine_once(monkeypatch):
    from bayesvine.bivariate.fitting import Chooser

    calls, choose = [], Chooser.__call__
    monkeypatch.setattr(
        Chooser, "__call__", lambda *arguments: calls.append(1) or choose(*arguments)
    )
    bv.select(factor_data(5, 50)[0], "gaussian", "exhaustive")
    assert len(calls) == 10 * 1 + 10 * 3 + 5 * 24 + 480


def test_sparsity():
    truth = random_vine(1, 7, ["gaussian"], truncation=1)
    u = truth.simulate(1000, 1)
    assert bv.select(u, "gaussian", truncation="auto").structure == truth.structure
    assert bv.select(u, "gaussian", truncation=2).structure.truncation == 2
    assert len(bv.select(u, "gaussian", independence_test=1e-4).parameters) == 6
    assert (
        len(bv.select(u, BASIC[:2], criterion="mbicv", psi0=0.3).parameters)
        == 6
        < len(bv.select(u, BASIC[:2], criterion="aic").parameters)
    )


def test_weights_act_like_repeated_rows():
    u, weights = random_vine(2, 3, ["gumbel"]).simulate(200, 1), np.arange(200) % 3
    weighted = bv.select(u, "gumbel", weights=weights)
    repeated = bv.select(np.repeat(u, weights, axis=0), "gumbel")
    assert weighted.parameters == pytest.approx(repeated.parameters, abs=1e-3)


@pytest.mark.parametrize("shape", ["rvine", "cvine", "dvine", "exhaustive"])
@pytest.mark.parametrize("truncation", [None, 1])
def test_a_vine_can_be_asked_to_start_with_some_variables(shape, truncation):
    u = factor_data(5, 100)[0]
    for first in [0, 3], [1, 2, 4]:
        vine = bv.select(u, "gaussian", shape, truncation=truncation, first=first)
        assert vine.simulate(3, given=dict.fromkeys(first, 0.2), report=True)[1].method == "exact"


def test_a_spike_of_the_tawn_likelihood_is_not_chosen():
    for seed in range(40):
        pair = bv.select(
            np.random.default_rng(seed).random((500, 2)), ["independence", "tawn"], criterion="aic"
        ).pairs[0, 1]
        assert pair.family == "independence" or pair.parameters[2] < 1 + 50 * min(
            pair.parameters[:2]
        )


@pytest.mark.parametrize("options", [{"families": "independence"}, {"truncation": 0}])
def test_a_vine_without_parameters_fits_simulates_pickles_and_reloads(options, tmp_path):
    u = factor_data(3, 50)[0]
    vine = bv.select(u, **options)
    vine.save(tmp_path / "vine.json")
    assert bv.load(tmp_path / "vine.json") == pickle.loads(pickle.dumps(vine)) == vine
    model = bv.Model(u, vine)
    for fit in model.mle(), model.map(), model.sample(20):
        assert fit.loglik == 0
        assert fit.summary().empty
        fit.save(tmp_path / "fit.nc")
        assert np.array_equal(bv.load(tmp_path / "fit.nc").simulate(5, 1), fit.simulate(5, 1))


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda u: u.assign(b=0.5), {}, "Column 'b' is constant"),
        (lambda u: u.assign(c=u.a), {}, "Columns 'a' and 'c' are duplicates"),
        (lambda u: u.assign(c=1 - u.a), {}, "exactly reversed"),
        (lambda u: u.assign(b="text"), {}, "Column 'b' is not numeric: row 0 holds 'text'"),
        (lambda u: u * 3, {}, "Column '.' has .* in row 1.*pseudo_obs"),
        (lambda u: u[:3], {}, "Too few rows: there are 3"),
        (lambda u: u.set_axis(["a", "a", "c"], axis=1), {}, "'a' is duplicated"),
        (lambda u: u, {"families": ["t"]}, "Unknown family 't'"),
        (lambda u: u, {"criterion": "dic"}, "Choose from: aic, bic, mbicv"),
        (lambda u: u, {"weights": [1, 2]}, "2 weights for 50 rows"),
        (lambda u: u, {"first": ["z"]}, "first names 'z'"),
    ],
)
def test_bad_input(change, options, message):
    with pytest.raises(ValueError, match=message):
        bv.select(change(pd.DataFrame(factor_data(3, 50)[0], columns=list("abc"))), **options)


def test_ranks_keep_nan():
    assert bv.pseudo_obs([1, np.nan, 3, 2]) == pytest.approx([0.25, np.nan, 0.75, 0.5], nan_ok=True)


def test_a_model_asks_more_of_a_weak_tawn_edge_unless_the_families_are_listed():
    def tawns(u, families=None):
        pairs = bv.Model(u, {"families": families, "criterion": "aic"}).copula.pairs.values()
        return sum(pair.family == "tawn" for pair in pairs)

    noise = bv.pseudo_obs(np.random.default_rng(1).normal(size=(1000, 10)))
    assert tawns(noise) < tawns(noise, PARAMETRIC) / 2
    assert tawns(bv.PairCopula("tawn", (0.2, 0.9, 4)).simulate(1000, seed=1)) == 1
