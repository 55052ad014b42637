import json
import os
from pathlib import Path

import arviz as az
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bayesvine as bv
from tests.helpers import within_error
from tests.io.specimens import COPULAS, FITS, file_name, make, numbers

SAVED = Path(__file__).parent / "saved"
FIRST = SAVED / "version1-pymc5"
RELEASED = [
    pytest.param(path.parent, name, values, id=f"{path.parent.name}-{name}")
    for path in sorted(SAVED.glob("*/expected.json"))
    for name, values in json.loads(path.read_text()).items()
]


def reloaded(saved, path):
    saved.save(path)
    return bv.load(path)


@pytest.mark.parametrize(("folder", "name", "expected"), RELEASED)
def test_files_of_every_release_open_whole(folder, name, expected):
    found = numbers(name, bv.load(folder / file_name(name)))
    np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-12)


def test_every_kind_has_a_released_file():
    assert {case.values[1] for case in RELEASED} == {*COPULAS, *FITS}


@pytest.mark.parametrize("name", COPULAS)
def test_a_loaded_copula_draws_the_same(name, tmp_path):
    copula = make(name)
    loaded = reloaded(copula, tmp_path / "copula.json")
    assert (type(loaded), repr(loaded)) == (type(copula), repr(copula))
    np.testing.assert_array_equal(loaded.simulate(20, 1), copula.simulate(20, 1))


@pytest.mark.parametrize(
    ("folder", "name"),
    [pytest.param(*c.values[:2], id=c.id) for c in RELEASED if c.values[1] in FITS],
)
def test_a_released_fit_is_saved_again_and_answers_from_one_law(folder, name, tmp_path):
    fit = bv.load(folder / file_name(name))
    loaded = reloaded(fit, tmp_path / "fit.nc")
    assert repr(loaded) == repr(fit)
    extra = {"covariates": {"x": 0.2, "group": "a"}} if name in ("varying", "regression") else {}
    rows = loaded.simulate(20_000, 1, **extra)
    pd.testing.assert_frame_equal(rows, fit.simulate(20_000, 1, **extra), check_exact=True)
    limit = (first := rows.iloc[:, 0]).quantile(0.7)
    found = fit.probability({first.name: bv.above(limit)}, **extra)
    within_error(found.value, np.mean(first > limit), np.hypot(found.error, (0.21 / 20_000) ** 0.5))


@pytest.mark.parametrize("folder", ["version1-pymc5", "version1-pymc6"])
def test_arviz_opens_a_fit(folder):
    theirs, ours = az.from_netcdf(SAVED / folder / "gaps.nc"), bv.load(SAVED / folder / "gaps.nc")
    np.testing.assert_array_equal(theirs["posterior"]["theta"], ours.idata["posterior"]["theta"])
    assert ours.imputed.shape == (50, 3)


def test_newer_files_ask_for_an_upgrade(tmp_path):
    for name, old in [("vine.json", b'"version": 1'), ("mle.nc", b"format 0001")]:
        (tmp_path / name).write_bytes((FIRST / name).read_bytes().replace(old, old[:-1] + b"9"))
        with pytest.raises(ValueError, match="newer bayesvine.*Upgrade"):
            bv.load(tmp_path / name)


@pytest.mark.parametrize("name", ["vine.json", "mle.nc"])
def test_a_failed_write_leaves_the_old_file(name, tmp_path, monkeypatch):
    def full(_):
        raise OSError("No space left on device")

    (path := tmp_path / name).write_text("earlier")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="No space"):
        bv.load(FIRST / name).save(path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["earlier"]


@given(st.floats(0, 1, exclude_max=True), st.integers(1, 255), st.booleans())
def test_any_damage_to_a_fit_is_found(tmp_path_factory, place, bits, cut):
    content = bytearray((FIRST / "posterior.nc").read_bytes())
    content[k := int(place * len(content))] ^= bits
    (path := tmp_path_factory.getbasetemp() / "damaged").write_bytes(content[: k if cut else None])
    with pytest.raises(ValueError, match="damaged|newer"):
        bv.load(path)


def slots(node):
    keys = list(node) if isinstance(node, dict) else range(min(len(node), 4))
    for key in keys:
        yield node, key
        yield from slots(node[key]) if isinstance(node[key], dict | list) else ()


ODD = st.sampled_from([None, True, -1, 0, 2, 0.5, 10**30, 1e308, np.nan, "", "vine", [], [[]], {}])


@settings(max_examples=600)
@given(st.sampled_from(list(COPULAS)), st.integers(0, 10**6), ODD | st.just(...))
def test_a_mutated_copula_works_or_gives_a_clear_error(tmp_path_factory, name, place, value):
    oldest = min(SAVED.glob(f"*/{name}.json"))
    places = list(slots(document := json.loads(oldest.read_text())))
    node, key = places[place % len(places)]
    if value is ...:
        del node[key]
    else:
        node[key] = value
    (path := tmp_path_factory.getbasetemp() / "mutated.json").write_text(json.dumps(document))
    try:
        outcome = bv.load(path)
    except ValueError as error:
        outcome = error
    if isinstance(outcome, ValueError):
        assert str(outcome).startswith(str(path))
    else:
        draws = np.asarray(outcome.simulate(3, seed=1))
        assert ((draws > 0) & (draws < 1)).all()


@pytest.mark.parametrize(
    ("name", "version"), [("nested", 1), ("nested_joe", 2), ("negative_clayton", 2)]
)
def test_a_copula_has_the_oldest_version_that_holds_it(name, version, tmp_path):
    make(name).save(path := tmp_path / "copula.json")
    assert json.loads(path.read_text())["version"] == version


@pytest.mark.parametrize(
    ("name", "version"),
    [
        ("map", 1),
        ("weighted", 2),
        ("stale", 2),
        ("bounded", 2),
        ("mixed", 2),
        ("ar", 2),
        ("soft", 3),
        ("halts", 3),
    ],
)
def test_a_file_has_the_oldest_version_that_holds_it(name, version, tmp_path):
    make(name).save(path := tmp_path / "fit.nc")
    assert f"format {version:04} ".encode() in path.read_bytes()[-95:]
