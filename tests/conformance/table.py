"""The conformance table: every kind of fit in `rows` meets every invariant in `COLUMNS`.

A cell holds, is refused with a message that names the combination, or is excused for a reason.
"""

from tests.conformance import columns_law as law
from tests.conformance import columns_model as model
from tests.conformance import columns_reading as reading
from tests.conformance.rows import ROWS

COLUMNS = {
    check.__name__: check
    for check in (
        reading.column_order,
        reading.backtest,
        reading.lists,
        reading.one_row,
        reading.names,
        reading.labels,
        law.probability,
        law.unions,
        law.support,
        law.scenarios,
        law.rejection,
        law.quantiles,
        law.means,
        law.density,
        law.risk,
        law.symmetry,
        law.kendall,
        law.edge_tau,
        law.in_turn,
        law.imputation,
        law.averages,
        reading.families,
        reading.saving,
        reading.units,
        model.prior_support,
        model.likelihood,
        model.prior,
        model.criteria,
    )
}

POSTERIORS = [
    "lags_posterior",
    "posterior",
    "auto",
    "laplace",
    "gaps",
    "censored",
    "dynamic",
    "stale_posterior",
    "prior",
    "bounded_prior",
    "few_rows",
]
MIXTURES = ["average", "vines", "average_of_vines"]
MOVING = ["varying", "in_time", "given_variables", "dynamic", "dcc"]


def _cells(rows, columns, text):
    rows = rows.split() if isinstance(rows, str) else rows
    return {(row, column): text for row in rows for column in columns.split()}


def _others(*kept):
    return [row for row in ROWS if row not in kept]


REFUSED = {
    **_cells(
        "given_variables",
        "one_row names probability unions support scenarios rejection quantiles means density averages",
        "edges depend on their given variables takes no events, ranges or predictions",
    ),
    **_cells(
        "average_of_vines",
        "criteria",
        "averaged fits have likelihoods on different scales",
    ),
    **_cells("in_time", "in_turn", "update does not take a fit with a term in time in varying="),
    **_cells(_others(*MOVING), "edge_tau", "does not vary. Pass dynamic=True to Model"),
    **_cells("dynamic dcc", "families", "dependence moves with time"),
    **_cells("student nested", "families", "Family probabilities need a vine"),
    **_cells("varying in_time given_variables", "backtest", "argument of the model 'varying'"),
    **_cells("response", "backtest", "argument of the model 'response'"),
    **_cells("discrete", "backtest", "argument of the model 'discrete'"),
    **_cells("gaps censored", "backtest", "NaN \\(missing\\).*Values must be finite"),
}

EXCUSED = {
    **_cells(
        POSTERIORS + MIXTURES,
        "rejection",
        "A scenario does not update the draws, or an average's shares.",
    ),
    **_cells(_others("gaps", "censored"), "imputation", "It is no posterior with hidden cells."),
    **_cells(
        MOVING + ["lags", "lags_posterior"],
        "kendall",
        "The next row's tau is not the long-run one.",
    ),
    **_cells(
        "mixed stale stale_posterior discrete censored few_rows",
        "kendall",
        "Ties change the tau of rows, but not the copula's.",
    ),
    **_cells("posterior", "kendall", "Two steps of a GARCH path are not alike."),
    **_cells("map", "units", "Copula data have no units."),
    **_cells(
        MIXTURES,
        "prior_support",
        "Its members' draws are tested in their own rows and in tests/averaging.",
    ),
}

CELLS = [(row, column) for row in ROWS for column in COLUMNS if (row, column) not in EXCUSED]
