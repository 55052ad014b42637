"""Families are judged by the likelihood of the cells, and not at their middles."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import bayesvine as bv
from tests.helpers import short_run, within_error
from tests.likelihood.models import VINE, P, grades, normals

FAMILIES = ["independence", "gaussian", "student", "clayton", "gumbel", "frank"]
Z = normals(0.7, 3000)
CASES = {
    "missing": (Z.mask(np.random.default_rng(0).random(Z.shape) < 0.2), {"missing": "impute"}),
    "censored": (Z.clip(upper=0.5), {"censored": dict((Z > 0.5).items())}),
    "counts": (Z.apply(lambda z: stats.poisson.ppf(special.ndtr(z), 1)), {"discrete": ["a", "b"]}),
}


@pytest.mark.parametrize("case", CASES)
def test_gaussian_data_stay_gaussian(case):
    x, options = CASES[case]
    u = special.ndtr(x) if case == "missing" else x
    for vine in bv.Model(x, FAMILIES, **options).copula, bv.select(u, FAMILIES, **options):
        assert vine.pairs["a", "b"].family == "gaussian"
        within_error(vine.parameters, 0.7, 0.015)


@short_run
def test_families_that_fit_a_table_exactly_tie():
    x, names = normals(0.6, 400) > [0.5, -0.2], ["gaussian", "frank", "clayton", "gumbel"]
    fits = {name: bv.Model(x, P(name)).sample(500, seed=1, method="laplace") for name in names}
    table = bv.compare(fits)
    assert np.ptp(table["elpd_loo"]) < 0.5
    assert table["weight"].tolist() == pytest.approx([0.25] * 4)
    probabilities = fits["frank"].family_probabilities(names).iloc[0]
    assert probabilities.max() < 3 * probabilities.min()


@pytest.mark.parametrize("hide", ["missing", "censored"])
def test_a_hidden_conditioning_variable_brings_no_false_edge(hide):
    z = normals(0.8 ** np.abs(np.subtract.outer(range(3), range(3))), 3000)
    if hide == "missing":
        model = bv.Model(z.assign(b=z.b.mask(z.index % 3 == 0)), FAMILIES[:2], missing="impute")
    else:
        model = bv.Model(z.assign(b=z.b.clip(upper=0.1)), FAMILIES[:2], censored={"b": z.b > 0.1})
    assert model.copula.pairs["a", "c", "b"].family == "independence"


def test_every_shape_of_vine_takes_grades():
    x = grades(VINE.simulate(500, seed=1))
    for structure in "cvine", "dvine", "exhaustive":
        vine = bv.select(x, ["gaussian", "frank"], structure, discrete=list("abc"))
        assert vine.pairs["b", "c"].tau < -0.3
    with pytest.raises(ValueError, match="cannot be missing.*missing='impute'"):
        bv.select(x.mask(x > 1), discrete=list("abc"))
    with pytest.warns(bv.DataWarning, match="method='itau' has no effect with interval cells"):
        bv.select(x, "frank", method="itau", discrete=list("abc"))


def test_a_kernel_edge_on_counts_is_judged_out_of_sample():
    x, options = CASES["counts"]
    posterior = bv.Model(x[:400], "kernel", **options).sample(100, seed=1)
    table = bv.compare(
        {"kernel": posterior, "gaussian": bv.Model(x[:400], "gaussian", **options).mle()}
    )
    assert table.elpd_loo["kernel"] < table.loglik["kernel"] - 0.1  # equal, if in sample
    assert table.loglik["kernel"] == pytest.approx(table.loglik["gaussian"], rel=0.15)


def test_a_contest_of_counts():
    x = pd.DataFrame(CASES["counts"][0])
    table = bv.gof.contest(x, {name: name for name in ("gumbel", "gaussian")}, margins="poisson")
    assert table.index[0] == "gaussian"
    assert table.loglik.iloc[0] == pytest.approx(bv.Model(x, "gaussian", "poisson").mle().loglik)
