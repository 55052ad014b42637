"""Completed tables, and the types of what is drawn."""

import numpy as np
import pandas as pd
import pytest
from scipy import special

import bayesvine as bv
from tests.helpers import normal_pair, within_error

Z = normal_pair(np.full(200, 0.7))
TABLE = pd.DataFrame(
    {
        "size": Z[:, 0].astype("float32"),
        "count": pd.array(np.round(40 + 8 * Z[:, 1]), "Int16"),
        "grade": pd.cut(Z[:, 0] + Z[::-1, 1], [-9, 0, 1, 9], labels=["low", "middle", "high"]),
        "flag": pd.array(Z[:, 1] + Z[::-1, 0] > 0, "boolean"),
    },
    pd.Index([f"r{k}" for k in range(200)], name="id"),
)
GAPPY = TABLE.mask(np.arange(800).reshape(200, 4) % 201 == 0)


def test_completed_tables_have_the_form_that_came_in():
    fit = bv.Model(GAPPY, "gaussian", "normal", missing="impute", progress=False).mle()
    rows = GAPPY[::-1].iloc[:, ::-1].assign(remark="kept")
    for table in fit.impute(rows, 2, seed=1):
        assert not table.isna().any(axis=None)
        pd.testing.assert_frame_equal(table.mask(rows.isna()), rows)
    first, second = fit.impute(draws=2, seed=1)
    pd.testing.assert_frame_equal(first.mask(GAPPY.isna()), GAPPY)
    assert first.iloc[0, 0] != second.iloc[0, 0]


def test_whole_numbers_are_drawn_and_asked_about_as_such():
    table = pd.DataFrame({"a": np.round(3 + 3 * Z[:, 0]).clip(0).astype("uint8"), "b": Z[:, 1]})
    fit = bv.Model(table, "gaussian", "normal").mle()
    rows = fit.simulate(100_000, 1)
    assert (rows["a"].dtype, rows["a"].min() < 0) == (np.int64, True)  # widened, and not clipped
    within_error(
        fit.probability({"a": bv.below(3)}).value, np.mean(rows["a"] <= 3), 0.5 / 100_000**0.5
    )
    assert fit.simulate(500, 1, {"a": bv.above(3)})["a"].min() == 4
    assert fit.simulate(2, 1, {"a": 2.5})["a"].tolist() == [2.5, 2.5]
    assert bv.Model(table, "gaussian", discrete=["a"]).mle().simulate(9, 1)["a"].dtype == np.uint8


@pytest.mark.parametrize("margins", ["normal", "ranks"])
def test_an_mles_tables_vary_as_proper_imputations_do(margins, tmp_path):
    gone = np.random.default_rng(1).random(200) < special.expit(Z[:, 0] + 0.5)
    x = np.c_[Z[:, 0], np.where(gone, np.nan, Z[:, 1])]
    bv.Model(x, "gaussian", margins, missing="impute").mle().save(tmp_path / "fit.nc")
    sums = np.array(bv.load(tmp_path / "fit.nc").impute(draws=300, seed=1))[:, gone, 1].sum(axis=1)
    # The conjugate regression gives the law of that sum. Fixed parameters would halve its sd.
    design = np.c_[np.ones(200), Z[:, 0]]
    seen, total = design[~gone], design[gone].sum(axis=0)
    slopes, (squares,) = np.linalg.lstsq(seen, Z[~gone, 1])[:2]
    sd = np.sqrt(
        squares / (len(seen) - 4) * (gone.sum() + total @ np.linalg.solve(seen.T @ seen, total))
    )
    assert abs(sums.mean() - total @ slopes) < 0.75 * sd
    assert 0.75 * sd < sums.std() < 1.35 * sd


def test_a_censored_cell_is_drawn_beyond_its_limit():
    x, over = np.minimum(Z, [9, 1]), Z[:, 1] > 1
    (table,) = bv.Model(x, "gaussian", "normal", censored={1: over}).mle().impute(draws=1, seed=1)
    assert (table[over, 1] > 1).all()
    np.testing.assert_array_equal(table[~over], Z[~over])
