"""The invariants which say that all questions to a fit are answered from one distribution."""

import numpy as np
import pandas as pd
import pytest
from scipy import special

import bayesvine as bv
from tests.conformance.case import FEWER, is_frequency, is_quantile, same_shares, share_error
from tests.conformance.rows import build, quickly, returns
from tests.helpers import within_error

ROUNDING = 1e-9  # for two routes through the same arithmetic


def probability(case):
    """`probability` is the frequency in `simulate`, for ends that lie on an atom and off one."""
    rows, (a, b, c) = case.rows, case.names
    for name in case.names:
        x = case.typical(name, 0.1)
        is_frequency(case.probability({name: case.below(name, x)}), rows[name] <= x)
    x, y = case.typical(a) + 0.01 * rows[a].std(), case.quantile(b, 0.7)
    events = {a: bv.above(x), b: bv.below(y), c: case.below(c, case.typical(c))}
    is_frequency(
        case.probability(events), (rows[a] > x) & (rows[b] <= y) & (rows[c] <= case.typical(c))
    )


def unions(case):
    """An event and its opposite add up to 1, and a union obeys inclusion and exclusion."""
    a, b, _ = case.names
    x, y = case.typical(a), case.quantile(b, 0.8)
    low, high = ({a: event(x)} for event in (bv.below, bv.above))
    other = {b: bv.above(y)}
    first, rest, second, both = map(case.probability, (low, high, other, low | other))
    assert first.value + rest.value == pytest.approx(
        1, abs=ROUNDING + 4 * (first.error + rest.error)
    )
    either = case.probability(low | other, how="any")
    error = np.linalg.norm([one.error for one in (first, second, both, either)])
    within_error(either.value, first.value + second.value - both.value, error)
    never = case.probability(low | {b: bv.above(np.inf)}, how="any")
    within_error(never.value, first.value, ROUNDING + np.hypot(never.error, first.error))


def support(case):
    """Simulated rows lie on each column's support and grid, and inside what was given."""
    for name in case.names:
        x, data = case.rows[name], case.numbers(case.table)[name].dropna()
        assert np.isfinite(x).all()
        if data.nunique() < 30:
            width = np.diff(np.unique(data)).min()
            np.testing.assert_allclose(x / width, np.round(x / width), atol=1e-6)
            assert set(data) <= set(x)
        if data.min() >= 0:
            assert x.min() >= 0
    a, b, c = case.names
    assert (case.within("one value")[a] == case.typical(a)).all()
    rows = case.within("ranges")
    assert (rows[a] > case.typical(a)).all()
    assert (rows[c] <= case.typical(c)).all()
    each = case.rows[a].to_numpy()[:40].clip(case.quantile(a, 0.1), case.quantile(a, 0.9))
    np.testing.assert_array_equal(case.simulate(40, 1, {a: each})[a], each)
    if case.estimate:  # values that differ by row, beside a range
        rows = case.simulate(40, 1, {a: each, b: bv.below(case.quantile(b, 0.8))})
        np.testing.assert_array_equal(rows[a], each)
        assert (rows[b] <= case.quantile(b, 0.8)).all()


def scenarios(case):
    """`probability(given=)` is the frequency in `simulate(given=)`, for values and for ranges."""
    for scenario, (given, name) in case.scenarios.items():
        x = case.typical(name)
        found = case.probability({name: case.below(name, x)}, given)
        is_frequency(found, case.within(scenario)[name] <= x)


def rejection(case):
    """Given ranges, and a given value that has a probability, equal rejection."""
    rows, (a, b, c) = case.rows, case.names
    kept = rows[(rows[a] > case.typical(a)) & (rows[c] <= case.typical(c))]
    pairs = [(kept, case.within("ranges"))]
    if case.atom(a) is not None:
        pairs.append((rows[rows[a] == case.typical(a)], case.within("one value")))
    for kept, drawn in pairs:
        for level in 0.1, 0.5, 0.9:
            x = np.quantile(kept[b], level, method="lower")
            same_shares(kept[b] <= x, drawn[b] <= x)


def quantiles(case):
    """`predict` gives the quantiles of `simulate(given=)`, and the shares of its classes."""
    levels = [0.1, 0.5, 0.9]
    for scenario in "one value", "two values":
        (given, name), drawn = case.scenarios[scenario], case.within(scenario)
        if not case.unordered(name):
            found = case.fit.predict(name, given, levels, **case.asked).iloc[0]
            if case.labels(name) is not None:
                found = case.labels(name).get_indexer(found)
            for level, x in zip(levels, np.asarray(found, float), strict=True):
                is_quantile(x, level, drawn[name])
        if isinstance(classes := case.fit.predict(name, given, **case.asked), pd.DataFrame):
            assert classes.iloc[0].sum() == pytest.approx(1)
            for label, chance in classes.iloc[0][classes.iloc[0] > 0.002].items():
                x = label if case.labels(name) is None else case.labels(name).get_loc(label)
                within_error(chance, np.mean(drawn[name] == x), share_error(chance, FEWER))


def means(case):
    """The mean from `predict` is that of `simulate(given=)`."""
    for scenario in "one value", "two values":
        given, name = case.scenarios[scenario]
        found, drawn = case.fit.predict(name, given, **case.asked), case.within(scenario)[name]
        if isinstance(found, pd.DataFrame):
            found = found @ (
                np.arange(found.shape[1])
                if case.labels(name) is not None
                else found.columns.to_numpy(float)
            )
        within_error(found.iloc[0], drawn.mean(), drawn.std() / len(drawn) ** 0.5)


def density(case):
    """The integral of exp(`log_score`) over a box is its `probability`, also with a gap."""
    rng, fit = np.random.default_rng(3), case.fit
    full = fit.log_score(case.later[:1], **case.asked).name == "full"
    alone = case.in_time or case.name == "in_time"  # or else a row would follow the last
    n, (a, b, c) = 12 if alone else 400, case.names
    for names in [(a, b, c)] + [(a, b)] * (not case.in_time and case.name != "given_variables"):
        points, events, volume = dict.fromkeys(case.names, np.nan), {}, 1.0
        for name in names:
            x = case.typical(name, 0.6)
            if full and x == case.atom(name):  # one step
                points[name], before = case.label(name, x), case.rows[name][case.rows[name] < x]
                ends = (case.label(name, before.max()), points[name]) if len(before) else None
                events[name] = bv.between(*ends) if ends else case.below(name, x)
                continue
            # Opposite points, whose mean has a small error.
            ends = np.array([x, case.quantile(name, 0.66)] if full else [0.6, 0.66])
            w = rng.random(n // 2)
            inner, volume = ends[0] + np.ptp(ends) * np.r_[w, 1 - w], volume * np.ptp(ends)
            points[name] = inner if full else fit.margins[name].quantile(inner)
            events[name] = bv.between(*ends) if full else bv.between(quantile=ends)
        rows = pd.DataFrame(points, range(n))
        parts = [rows[k : k + 1] for k in range(n)] if alone else [rows]
        heights = np.exp(np.hstack([fit.log_score(part, **case.asked) for part in parts]))
        pairs, found = volume * heights.reshape(2, -1).mean(axis=0), case.probability(events)
        error = np.hypot(pairs.std(ddof=1) / len(pairs) ** 0.5, found.error)
        within_error(found.value, pairs.mean(), error + ROUNDING)


def risk(case):
    """The VaR is a quantile of `simulate`, and so is that of the first step of `simulate_paths`."""
    weights, n = case.weights(), 40_000
    losses = -case.rows @ pd.Series(weights)
    forecast = bv.risk.forecast(case.fit, weights, 0.95, seed=3, paths=n, draws=0, **case.asked)
    is_quantile(np.round(forecast.var, 9), 0.95, np.round(losses, 9), n)
    first = pd.DataFrame(case.fit.simulate_paths(n, 2, 4, **case.asked)[:, 0], columns=case.order)
    limit = forecast.var + ROUNDING
    same_shares(-first @ pd.Series(weights) > limit, losses > limit)
    given, name = case.scenarios["one value"]
    first = case.fit.simulate_paths(n, 1, 5, given, **case.asked)[:, 0, case.order.index(name)]
    same_shares(first <= case.typical(name), case.within("one value")[name] <= case.typical(name))


def books(case):
    """A book, a trade and a stress are answered as weights and `simulate` are."""
    weights, (given, _) = pd.Series(case.weights()), case.scenarios["one value"]
    options = {"seed": 3, "returns": "linear", **case.asked}
    quick = {"paths": 2000, "draws": 0, **options}
    book = bv.risk.Book(pd.DataFrame({"asset": weights.index, "value": weights.to_numpy()}))
    found = bv.risk.what_if(case.fit, book, {case.a: weights[case.a]}, 0.9, **quick).iloc[0]
    for name, held in ("before", weights), ("after", weights * (1 + (weights.index == case.a))):
        assert found[name] == pytest.approx(bv.risk.forecast(case.fit, held, 0.9, **quick).var)
    gains = case.within("one value") @ weights
    stressed = bv.risk.stress(case.fit, weights, {"one": given}, paths=4000, **options)
    within_error(
        stressed["total"].item(), gains.mean(), gains.std() * np.hypot(4000**-0.5, FEWER**-0.5)
    )


def no_drift(case):
    """Without the drift, the mean loss is 0."""
    with quickly():
        found = bv.risk.forecast(
            case.fit, case.weights(), 0.9, seed=1, paths=20_000, draws=0, drift=False, **case.asked
        )
    within_error(found.losses.mean(), 0, found.losses.std() / 20_000**0.5)


def _concordance(first, second):
    """Return Kendall's tau between two samples' rows, with its Monte Carlo error."""
    signs = np.sign(np.prod(np.asarray(first) - np.asarray(second), axis=1))
    return signs.mean(), signs.std() / len(signs) ** 0.5


def symmetry(case):
    """`dependence` is the same for a pair in either order."""
    a, b, c = case.names
    for pair in [(a, b), (b, c)][: 2 - case.unordered(c)]:
        one, other = (
            case.fit.dependence(*own, level=0.05).iloc[:, 0] for own in (pair, pair[::-1])
        )
        within_error(one, other, 2 * share_error(0.5, 2**16))


def kendall(case):
    """The tau from `dependence` is that of simulated rows; in a posterior, of two of one draw."""
    a, b, c = case.names
    first, second = np.split(case.rows.to_numpy(), 2)
    if isinstance(case.parts[0], bv.Posterior | bv.VineAverage):
        first, second = case.fit.simulate_paths(50_000, 2, 6).swapaxes(0, 1)
    for pair in [(b, a), (c, b), (a, c)][: 3 - 2 * case.unordered(c)]:
        columns = list(map(case.order.index, pair))
        tau, error = _concordance(first[:, columns], second[:, columns])
        within_error(case.fit.dependence(*pair, level=0.05).iloc[0, 0], tau, error)


def edge_tau(case):
    """The `edge_tau` of the next row is the tau of simulated rows."""
    (a, b, c), rows = case.names, case.rows
    pair = [a, b]
    if case.name == "given_variables":
        score = special.ndtri(case.fit.margins[b].cdf(x := case.quantile(b, 0.9)))
        found = case.fit.edge_tau((a, c, b), {b: score}).iloc[0, 0]
        rows, pair = case.simulate(FEWER, 1, {b: x}), [a, c]
    elif case.in_time:
        found = case.fit.update(case.later[:1]).edge_tau((a, b)).iloc[-1, 0]
    else:
        found = case.fit.edge_tau((a, b), case.asked.get("covariates", {})).iloc[-1, 0]
    within_error(found, *_concordance(*np.split(rows[pair].to_numpy(), 2)))


def in_turn(case):
    """Scoring rows together is scoring and updating one by one; its own history changes nothing."""
    fit, together = case.fit, case.fit.log_score(case.later, **case.asked)
    with quickly():
        for k in range(len(case.later)):
            alone = fit.log_score(row := case.later[k : k + 1], **case.asked)
            assert alone.iloc[0] == pytest.approx(together.iloc[k], rel=ROUNDING, abs=ROUNDING)
            fit = fit.update(row)
        history = case.table[: case.row.rows + 5 * (case.name == "dynamic")]
        again = case.fit.simulate_paths(200, 2, 7, history=history, **case.asked)
    np.testing.assert_allclose(again, case.fit.simulate_paths(200, 2, 7, **case.asked), ROUNDING)


def imputation(case):
    """Imputed cells keep their limits, and vary no less than under exact imputation."""
    cells, data = case.fit.imputed, case.numbers(case.table[: case.row.rows])
    assert len(cells) == len(case.fit.draws)
    if case.in_time:  # the hidden returns are like draws of their cells
        scores = (returns().stack()[cells.columns] - cells.mean()) / cells.std()
        return within_error(np.mean(scores**2), 1, (2 / len(scores)) ** 0.5)
    for (day, name), x in cells.items():
        if name == "a":  # it is censored
            assert (x > data.loc[day, name]).all()
        elif name == "c":
            assert set(x) <= ({0, 1, 2} if np.isnan(data.loc[day, name]) else {data.loc[day, name]})
    if (gone := data["b"].isna()).any():
        # The conjugate regression of b on the others gives the variance of the missing values' sum.
        design = np.c_[np.ones(len(data)), data[["a", "c"]]]
        seen, total = design[~gone], design[gone].sum(axis=0)
        variance = np.linalg.lstsq(seen, data["b"][~gone])[1][0] / (len(seen) - 5)
        exact = np.sqrt(variance * (gone.sum() + total @ np.linalg.solve(seen.T @ seen, total)))
        assert cells.sum(axis=1).std() > exact * (1 - 4 / np.sqrt(2 * len(cells)))


def impute(case):
    """A gap is filled as `simulate` draws it, and the rest of the table comes back as it was."""
    (given, name), rows = (
        case.scenarios["two values"],
        case.later.iloc[[0] * 60].reset_index(drop=True),
    )
    rows[name] = np.nan
    for column, x in given.items():
        rows[column] = pd.Series(x, rows.index).astype(rows[column].dtype)
    tables = case.fit.impute(rows, 12, 1, **case.asked)
    pd.testing.assert_frame_equal(tables[0].drop(columns=name), rows.drop(columns=name))
    x = case.typical(name)
    shares = np.array([np.mean(own[name] <= x) for own in tables])
    within_error(
        shares.mean(), np.mean(case.within("two values")[name] <= x), shares.std() / 11**0.5
    )


def class_probabilities(case):
    """They are the groups' shares of a row's density."""
    found = case.fit.class_probabilities(case.later)
    np.testing.assert_allclose(found.sum(axis=1), 1)
    if found.shape[1] > 1:
        each = np.transpose([own.log_score(case.later) for own in case.fit.groups.values()])
        expected = special.softmax(each + np.log(case.fit.weights.to_numpy()), axis=1)
        np.testing.assert_allclose(found, expected, atol=0.02)  # draws pair up at random


def averages(case):
    """An average of one fit answers as that fit does, and one of two mixes their answers."""
    fit, (given, name) = case.fit, case.scenarios["one value"]
    alone, event = (
        bv.average({"only": fit}, {"only": 1.0}),
        {name: case.below(name, case.typical(name))},
    )
    pd.testing.assert_frame_equal(case.simulate(50, 1, given, alone), case.simulate(50, 1, given))
    with quickly():
        other = build(
            case.row,
            case.table[list(case.names[:: 1 if case.row.positional else -1])][: case.row.rows],
            case.names,
        ).mle()
        other = (
            other.update(case.table[case.row.rows : case.row.rows + 5])
            if case.name == "dynamic"
            else other
        )
    both, shares = bv.average({"fit": fit, "other": other}, {"fit": 0.7, "other": 0.3}), [0.7, 0.3]
    scores = [one.log_score(case.later, **case.asked) for one in (fit, other, both)]
    np.testing.assert_allclose(scores[2], special.logsumexp(scores[:2], 0, np.c_[shares]), 1e-7)
    found = [case.probability(event, given, one) for one in (fit, other, both)]
    error = np.linalg.norm(np.multiply([one.error for one in found], [*shares, 1]))
    within_error(found[2].value, np.dot(shares, [one.value for one in found[:2]]), error + ROUNDING)
