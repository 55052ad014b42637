"""Names, numbers and orders of columns, where the conformance table does not reach."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest

import bayesvine as bv
from bayesvine.cli.inputs import scenario
from bayesvine.fits.fit import mixture_of
from tests.helpers import short_run

R = [[1, 0.7, 0.3], [0.7, 1, -0.2], [0.3, -0.2, 1]]
DATA = pd.DataFrame(
    np.random.default_rng(0).multivariate_normal([0, 10, 100], R, 200), columns=list("abc")
)
MARGINS = ["normal", "ranks", "student"]


def path(*names):
    return bv.Vine(bv.Structure.dvine(list(names), truncation=1), "gaussian")


def kinds(model):
    return {round(float(m.quantile(0.5)), -1): m.name for m in model.margins.values()}


def test_a_list_of_margins_follows_the_table_as_it_was_passed():
    expected = dict(zip([0, 10, 100], MARGINS, strict=True))
    assert kinds(bv.Model(DATA.to_numpy(), path(2, 0, 1), MARGINS)) == expected
    for copula in path(*"cab"), path(0, 1, 2), "gaussian":
        model = bv.Model(DATA, copula, MARGINS)
        assert kinds(model) == kinds(model.with_data(DATA[["b", "c", "a"]])) == expected


def test_a_structure_in_a_mapping_is_matched_by_name():
    options = {"structure": path(*"acb").structure, "families": "gaussian"}
    found = bv.Model(DATA, options, "normal").mle().parameters
    assert found.to_numpy() == pytest.approx(DATA.corr().loc["c", ["a", "b"]], abs=0.005)


def test_a_structure_in_a_mapping_that_shares_no_name_goes_by_position():
    options = {"structure": path(*"xyz").structure, "families": "gaussian"}
    fit = bv.Model(DATA, options, "normal").mle()
    assert fit.parameters["x,y:rho"] == pytest.approx(DATA.corr().loc["a", "b"], abs=0.005)
    tau = fit.dependence("c", "b").loc["tau", "estimate"]
    assert np.sin(np.pi / 2 * tau) == pytest.approx(fit.parameters["y,z:rho"])


def test_a_structure_over_lags_names_the_windows_variables():
    structure = path("a[t-1]", "b[t-1]", "a[t]", "b[t]").structure
    options = {"structure": structure, "families": "gaussian"}
    found = bv.Model(DATA[["a", "b"]], options, "normal", lags=1).mle().parameters
    assert found["a[t],b[t]:rho"] == pytest.approx(DATA.corr().loc["a", "b"], abs=0.005)


def test_rows_without_names_are_warned_of_after_a_reordering(tmp_path):
    bv.Model(DATA, path(*"cab"), "normal").mle().save(tmp_path / "fit.nc")
    with pytest.warns(bv.DataWarning, match="copula's order, 'c', 'a', 'b'.*passed, 'a', 'b', 'c'"):
        bv.load(tmp_path / "fit.nc").log_score(DATA.to_numpy())


def test_a_column_is_told_from_a_row():
    numbered = DATA.set_axis([0, 1, 2], axis=1)
    fit = bv.Model(numbered, "gaussian", "normal").mle()
    assert len(fit.predict(0, numbered[1])) == len(DATA)
    assert fit.predict(0, numbered.iloc[1]).iloc[0] == fit.predict(0, numbered[1:2]).iloc[0]


@short_run
def test_parameters_have_the_columns_names_and_the_copulas_labels_are_keys():
    model = bv.Model(DATA, path(0, 1, 2), "normal")
    mle, posterior = model.mle(), model.sample(25, method="laplace", seed=1)
    rolled = bv.risk.rolling_fits(DATA, 200, copula=path(0, 1, 2), margins="normal")
    tables = [
        mle.parameters.round(3),
        pickle.loads(pickle.dumps(mle)).parameters,
        mle.summary()["se"],
        mle.cov.iloc[0],
        posterior.draws.mean(),
        bv.compare_estimates(mle=mle, posterior=posterior)["mle"],
        rolled.iloc[0],
    ]
    for table in tables:
        assert list(table.index) == ["a,b:rho", "b,c:rho"]
        assert table["1,2:rho"] == table.loc[["0,1:rho", "1,2:rho"]].iloc[1] == table.iloc[1]
    assert mle.parameter_names.index("1,2:rho") == 1
    assert bv.average({"one": mle}).summary().loc["one: 1,2:rho", "estimate"] < 0
    assert mle.dependence(1, 2).equals(mle.dependence("b", "c"))
    assert json.loads(mle.parameters.to_json()).keys() == {"a,b:rho", "b,c:rho"}
    assert "columns 'a', 'b', 'c'" in repr(model)
    with pytest.raises(KeyError):
        mle.parameters["0,2:rho"]


def test_a_checkpoint_tells_a_reordered_table_from_one_taken_by_position(tmp_path):
    def digest(copula, folder):
        bv.risk.rolling_fits(DATA, 200, copula=copula, checkpoint=tmp_path / folder)
        return json.loads((tmp_path / folder / "checkpoint.json").read_text())["data"]

    assert (
        digest(path(*"abc"), "same") == digest("gaussian", "free") != digest(path(*"acb"), "other")
    )


def test_the_command_line_gives_categories_by_their_labels():
    mood = pd.cut(DATA["a"], [-9, -0.5, 0.5, 9], labels=["quiet", "fair", "high"])
    schema = mixture_of(
        bv.Model(DATA[["b"]].assign(mood=mood, up=DATA["c"] > 100), "gaussian").mle()
    ).schema
    assert scenario(["mood=quiet", "up=True"], schema) == {"mood": "quiet", "up": True}
    assert scenario(["mood>quiet", "b<q0.1"], schema) == {
        "mood": bv.above("quiet"),
        "b": bv.below(quantile=0.1),
    }
    with pytest.raises(
        ValueError, match="--given names 'z', but the columns are 'b', 'mood', 'up'"
    ):
        scenario(["z=1"], schema)


def test_covar_names_what_is_wrong():
    fit = bv.Model(DATA.to_numpy(), "gaussian", "normal").mle()
    quick = {"seed": 1, "paths": 2000}
    assert bv.risk.covar(fit, 0, 1, **quick).equals(bv.risk.covar(fit, 0, [0, 1, 0], **quick))
    with pytest.raises(ValueError, match="covar takes one level"):
        bv.risk.covar(fit, 0, level=[0.95, 0.99])
    with pytest.raises(ValueError, match="asset_level is 0.05.*short position"):
        bv.risk.covar(fit, 0, asset_level=0.05)


def test_a_fit_keeps_what_its_model_warned_of(tmp_path):
    gaps = DATA.mask(DATA.index.to_series() == 3, axis=0)
    with pytest.warns(bv.DataWarning, match="Left out 1 row"):
        model = bv.Model(gaps, "gaussian", missing="drop")
    fit = model.mle()  # it does not warn again
    fit.save(tmp_path / "fit.nc")
    assert [text[:14] for text in bv.load(tmp_path / "fit.nc").warnings] == ["Left out 1 row"]
    assert model.with_data(DATA).mle().warnings == []
