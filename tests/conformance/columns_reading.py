"""The invariants which say that the form of a table or a question changes no answer."""

import pickle
import re
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import bayesvine as bv
from tests.conformance.rows import arguments, build, quickly, table_of
from tests.helpers import within_error

SEARCH = 1e-3  # how closely two searches for one maximum agree


def _refitted(case, table=None, names=None, **changes):
    with quickly():
        return build(case.row, table, names, **changes).mle()


def column_order(case):
    """Permuting and renaming a table's columns changes no answer."""
    names, order = ("y", "z", "x"), [0, 1, 2] if case.row.positional else [2, 0, 1]
    table, first = table_of(case.row, names).iloc[:, order], _refitted(case)
    other = _refitted(case, table[: case.row.rows], names)
    assert other.loglik == pytest.approx(first.loglik, abs=SEARCH + 4 * first.integration_error)
    later = case.table[case.row.rows :][:3].dropna(), table[case.row.rows :][:3].dropna()
    scores = (
        fit.log_score(rows, **case.asked) for fit, rows in zip((first, other), later, strict=True)
    )
    np.testing.assert_allclose(*scores, atol=10 * SEARCH)


def backtest(case):
    """A backtest forecasts what the same model does, whatever the order of the columns."""
    table, weights = case.table[: case.row.rows + 2], case.weights()
    options = {"margins": "ranks"} | arguments(case.row)
    table = table if case.row.positional else table.iloc[:, [2, 0, 1]]
    with quickly():
        result = bv.risk.backtest(
            table, weights, 0.9, case.row.rows, baselines=[], paths=2**14, progress=False, **options
        )
    fit = _refitted(case)
    assert set(result.parameters["mle"]) == set(
        _refitted(case, table[:-2], case.names).parameter_names
    )
    for day in range(2):
        forecast = bv.risk.forecast(fit, weights, 0.9, seed=1, paths=40_000)
        # Sobol points do no worse than as many random ones.
        within_error(
            result.var.iloc[day, 0], forecast.var, forecast.var_error * (1 + 40_000 / 2**14) ** 0.5
        )
        with quickly():
            fit = fit.update(table[case.row.rows + day :][:1])


def lists(case):
    """A list and a mapping of margins or of weights agree, or the list is warned of."""
    margins = arguments(case.row).get("margins", "ranks")
    if isinstance(margins, dict):
        listed = build(case.row, margins=[margins[name] for name in case.names]).margins
        assert {k: repr(m) for k, m in listed.items()} == {
            k: repr(m) for k, m in case.model.margins.items()
        }

    def var(weights):
        return bv.risk.forecast(
            case.fit, weights, 0.9, seed=1, paths=500, draws=0, returns="linear", **case.asked
        ).var

    expected = var({case.a: 1.0, case.b: 0.0, case.c: 0.0})
    assert var({case.a: 1.0}) == var(pd.Series({case.c: 0.0, case.a: 1.0})) == expected
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always")
        found = var([1.0, 0.0, 0.0])
    assert (found != expected) == any(one.category is bv.DataWarning for one in heard)


def one_row(case):
    """A row as a frame, a Series, a mapping or an array gives one answer."""
    frame = case.later[:1]
    forms = [frame.iloc[:, ::-1], frame.iloc[0], frame.iloc[0].to_dict()]
    forms += [frame.iloc[0].rename(case.b), case.numbers(frame)[case.order].to_numpy()[0]]
    questions = [
        lambda row: case.fit.log_score(row, **case.asked),
        lambda row: case.fit.predict(case.a, row, [0.3], **case.asked),
    ]
    if case.in_time:
        questions.append(lambda row: case.fit.update(row).simulate(3, 1))
    for question in questions:
        with quickly():
            expected = np.asarray(question(frame), float)
            for row in forms:
                np.testing.assert_array_equal(np.asarray(question(row), float), expected)


def names(case):
    """Every question takes a category's label, and refuses an unknown name with one message."""
    fit, asked, (a, b, c) = case.fit, case.asked, case.names
    quick = {"level": 0.9, "seed": 1, "paths": 200, "draws": 0} | asked
    given = {c: case.label(c, case.typical(c))}
    scenario = [
        lambda given: fit.simulate(5, 1, given, **asked),
        lambda given: fit.simulate_paths(5, 1, 1, given, **asked),
        lambda given: fit.probability({a: bv.below(case.typical(a))}, given, **asked),
        lambda given: bv.risk.forecast(fit, given=given, **quick),
        lambda given: bv.risk.min_es_portfolio(
            fit, 0.9, given=given, scenarios=200, draws=0, **asked
        ),
    ]
    for question in scenario[: 5 - case.unordered(c)]:  # a level is no asset
        with quickly():
            question(given)
    unknown = [
        *(lambda name, question=question: question({name: 0.5}) for question in scenario),
        lambda name: fit.probability({name: bv.below(0.5)}, **asked),
        lambda name: fit.predict(name, given, **asked),
        lambda name: fit.dependence(b, name),
        lambda name: fit.log_score(case.later, censored={name: False}, **asked),
        lambda name: bv.risk.forecast(fit, {name: 1}, **quick),
        lambda name: bv.risk.covar(fit, name, **quick),
        lambda name: bv.risk.min_es_portfolio(fit, bounds={name: (0, 1)}, **asked),
    ]
    for question in [x for k, x in enumerate(unknown) if not case.unordered(c) or k not in (4, 11)]:
        with pytest.raises(
            ValueError, match="names 'what', but the columns are .* Use one of those"
        ):
            question("what")


def labels(case):
    """Parameters and margins are labelled by the columns' names, alike in every table."""
    fit, labels = case.fit, list(case.fit.parameter_names)
    assert list(fit.summary().index) == labels
    assert set(fit.margins) == set(fit.margin_checks().index) == set(case.names)
    known = {*map(str, case.names), "nu", "reaction", "persistence", "weight"}
    for label in labels:
        owner = re.sub(r"^[\w =/]+: |\[t(-1)?\]", "", label).partition(":")[0]
        assert set(re.split("[,|]", owner)) <= known, label
    if isinstance(fit, bv.Estimate):
        assert list(fit.parameters.index) == list(fit.cov.index) == list(fit.cov) == labels
        for k, own in enumerate(fit.copula.parameter_names):  # the copula's own are keys too
            assert own in fit.parameter_names
            assert fit.parameters[own] == fit.copula.parameters[k] or own in labels
    if isinstance(fit, bv.Posterior):
        assert list(fit.draws) == labels
    if isinstance(fit, bv.VineAverage):
        assert set(fit.edge_probabilities()) == set(case.names)
        assert len(fit.vines) == len(fit.weights)
        assert fit.weights.sum() == pytest.approx(1)
        assert (fit.factor is None) == (fit.factor_share == 0)


def families(case):
    """`family_probabilities` has a distribution for each edge of the fit's vine."""
    table = case.fit.family_probabilities(["gaussian", "clayton"])
    edges = [str(edge) for own in case.parts for edge in own.copula.pairs]
    assert len(table) == len(edges)
    assert all(edge in table.index or edge in table.index.get_level_values(-1) for edge in edges)
    np.testing.assert_allclose(table.sum(axis=1), 1)


def _copula_data(case):
    """Return copula data, under the columns' names in another order, and as the copula's array."""
    u = np.asarray(case.fit.copula.simulate(60, seed=1))
    names = list(case.variables)
    return pd.DataFrame(u, columns=names).iloc[:, ::-1], u


def tests_of_fit(case):
    """A test of a fit is that of its copula, and matches copula data by the columns' names."""
    frame, u = _copula_data(case)
    found = bv.gof.distances(case.fit, frame)
    pd.testing.assert_series_equal(found, bv.gof.distances(case.fit.copula, u))


def edge_pictures(case):
    """Likewise for the picture of an edge."""
    (frame, u), names = _copula_data(case), case.variables
    own = next(iter(getattr(case.fit.copula, "pairs", [names[:2]])))
    edge = tuple(names[case.fit.copula.variables.index(name)] for name in own)
    bv.plot.k_plot(case.fit, edge=edge, ax=Figure().subplots())
    found, expected = (
        bv.plot.chi_plot(model, rows, edge=name, ax=Figure().subplots())
        .collections[-1]
        .get_offsets()
        for model, rows, name in ((case.fit, frame, edge), (case.fit.copula, u, own))
    )
    np.testing.assert_array_equal(found, expected)


def predictive_check(case):
    """`predictive_check` observes the tau of each pair of the data's columns."""
    table = bv.gof.predictive_check(case.fit, replicates=3, seed=1, progress=False)
    pairs = len(names := case.variables) * (len(names) - 1) // 2
    assert len(table) == 3 * pairs
    if case.name in ("mle", "numbered", "reordered", "array"):
        tau = case.table[: case.row.rows].corr("kendall").loc[names[0], names[1]]
        assert table["observed"].iloc[0] == pytest.approx(tau)
    assert table["pvalue"].between(0, 1).all()


def _answers(case, fit, threads=None):
    with quickly():
        forecast = bv.risk.forecast(
            fit, case.weights(), 0.9, 2, 1, paths=2000, draws=4, threads=threads, **case.asked
        )
    rows = case.simulate(2000, 1, fit=fit, threads=threads)
    return [
        *forecast.summary().to_numpy().ravel(),
        *rows.to_numpy().ravel(),
        *fit.log_score(case.later, **case.asked),
    ]


def saving(case):
    """Saving, pickling and the number of threads change no seeded answer."""
    case.fit.attrs["desk"] = ["rates", 2]
    with tempfile.TemporaryDirectory() as folder:
        case.fit.save(path := Path(folder, "fit.nc"))
        loaded = bv.load(path)
    assert (repr(loaded), loaded.attrs) == (repr(case.fit), case.fit.attrs)
    assert (loaded.warnings, loaded.converged) == (case.fit.warnings, case.fit.converged)
    expected = _answers(case, case.fit, 2)
    for fit in loaded, pickle.loads(pickle.dumps(case.fit)):
        np.testing.assert_array_equal(_answers(case, fit, 1), expected)


def units(case):
    """A change of units carries through."""
    scales = {
        name: k
        for name, k in zip(case.names, (1e4, 1e-3, 1), strict=True)
        if case.table[name].nunique() > 30
    }
    table = case.table[: case.row.rows].copy()
    table[list(scales)] *= list(scales.values())
    first, other = _refitted(case), _refitted(case, table, case.names)
    assert other.copula.parameters == pytest.approx(first.copula.parameters, rel=SEARCH, abs=SEARCH)
    errors = (fit.summary()["se"].iloc[int(len(case.parts) > 1)] for fit in (other, first))
    assert next(errors) == pytest.approx(next(errors), rel=10 * SEARCH)
    expected, found = case.simulate(200, 1, fit=first), case.simulate(200, 1, fit=other)
    for name, scale in scales.items():
        np.testing.assert_allclose(
            found[name] / scale, expected[name], atol=10 * SEARCH * expected[name].std()
        )
