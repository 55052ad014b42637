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
        law.books,
        law.no_drift,
        law.symmetry,
        law.kendall,
        law.edge_tau,
        law.in_turn,
        law.imputation,
        law.impute,
        law.class_probabilities,
        law.averages,
        reading.families,
        reading.tests_of_fit,
        reading.edge_pictures,
        reading.predictive_check,
        reading.saving,
        reading.units,
        model.prior_support,
        model.likelihood,
        model.prior,
        model.criteria,
        model.arviz,
    )
}

POSTERIORS = (
    "stationary posterior auto laplace gaps censored dynamic stale_posterior prior bounded_prior "
    "few_rows dynamic_halts joint_regression classes factor_bootstrap factor_dynamic"
)
REGRESSIONS = "regression joint_regression"
GROUPS = "classes categories"
MIXTURES = "average vines average_of_vines factor_in_vines"
VARYING, DYNAMIC = "varying in_time given_variables", "dynamic dcc dynamic_halts factor_dynamic"


def _cells(rows, columns, text):
    return {(row, column): text for row in rows.split() for column in columns.split()}


def _all_but(rows):
    return " ".join(row for row in ROWS if row not in rows.split())


REFUSED = {
    **_cells(
        "given_variables",
        "one_row names probability unions support scenarios rejection quantiles means density "
        "averages impute",
        "edges depend on their given variables takes no events, ranges or predictions",
    ),
    **_cells("average_of_vines", "criteria", "averaged fits have likelihoods on different scales"),
    **_cells("in_time", "in_turn", "update does not take a fit with a term in time in varying="),
    **_cells(_all_but(f"{VARYING} {DYNAMIC}"), "edge_tau", "does not vary. Pass dynamic=True"),
    **_cells(DYNAMIC, "families tests_of_fit edge_pictures", "dependence moves with time"),
    **_cells(VARYING, "tests_of_fit edge_pictures", "dependence varies by row"),
    **_cells(MIXTURES, "tests_of_fit edge_pictures predictive_check", "one model, not an average"),
    **_cells(
        f"lags stationary mixed discrete censored {REGRESSIONS}",
        "no_drift",
        "drift=False cannot take the mean",
    ),
    **_cells(GROUPS, "no_drift", "drift=False cannot take the mean out of a fit with groups"),
    **_cells(GROUPS, "tests_of_fit edge_pictures predictive_check", "has one for each group"),
    **_cells("classes", "backtest", "A backtest does not take classes="),
    **_cells("categories", "backtest", "Column 'c' is not numeric"),
    **_cells(
        f"ar lags stationary posterior halts stale {DYNAMIC}",
        "impute",
        "impute does not take a fit with GARCH margins, lags or dynamic",
    ),
    **_cells(
        "student nested factor factor_bootstrap", "families", "Family probabilities need a vine"
    ),
    **_cells("student nested factor factor_bootstrap", "edge_pictures", "copula has no edges"),
    **_cells(
        f"gaps censored mixed discrete halts {REGRESSIONS}",
        "edge_pictures",
        "has discrete, censored or missing",
    ),
    **_cells(
        "specified", "labels families edge_pictures predictive_check criteria", "not fitted to data"
    ),
    **_cells(
        "factor factor_bootstrap factor_dynamic",
        "likelihood prior",
        "FactorStudent does not take one PyMC model",
    ),
    **_cells(VARYING, "backtest", "A backtest does not take varying="),
    **_cells(REGRESSIONS, "backtest", "A backtest does not take covariates="),
    **_cells("response", "backtest", "A backtest does not take response="),
    **_cells("discrete", "backtest", "A backtest does not take discrete="),
    **_cells("censored", "backtest", "A backtest does not take censored="),
}

EXCUSED = {
    **_cells(
        f"{POSTERIORS} {MIXTURES}",
        "rejection",
        "A scenario does not update the draws, or an average's shares.",
    ),
    **_cells(
        _all_but("gaps censored dynamic_halts factor_dynamic"),
        "imputation",
        "It is no posterior with hidden cells.",
    ),
    **_cells(
        f"{VARYING} {DYNAMIC} lags stationary",
        "kendall",
        "The next row's tau is not the long-run one.",
    ),
    **_cells(
        f"mixed stale stale_posterior discrete censored few_rows {REGRESSIONS}",
        "kendall",
        "Ties change the tau of rows, but not the copula's.",
    ),
    **_cells("posterior halts", "kendall", "Two steps of a GARCH path are not alike."),
    **_cells("specified", "prior_support", "It has no prior."),
    **_cells(
        "specified",
        "column_order backtest units likelihood prior",
        "These test the model of a table, which another row has too.",
    ),
    **_cells(_all_but(POSTERIORS), "arviz", "It is no posterior."),
    **_cells(_all_but(GROUPS), "class_probabilities", "It has no classes."),
    **_cells(
        GROUPS, "prior_support likelihood prior", "Each group is a fit of another row's kind."
    ),
    **_cells("map", "units", "Copula data have no units."),
    **_cells(MIXTURES, "prior_support", "It has no one table of draws; see tests/priors."),
}

CELLS = [(row, column) for row in ROWS for column in COLUMNS if (row, column) not in EXCUSED]
