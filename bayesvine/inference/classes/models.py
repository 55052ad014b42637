"""The models of a table's groups, which are all fitted in one way."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ...compiler.ascent import ASCENT
from ...copulas import FactorStudent
from ...fits.classes import ClassFit, FittedPartition
from ...fits.fit import Fit
from ...likelihood.model_spec import ModelSpec
from ...support.checks import check_count
from ...support.display import Block, blocks_of, counted
from ...support.messages import collecting, working
from ...tables.frames import Table, is_unnamed, listed
from ...vines.structure import Structure
from ..base import Fitting, Request
from ..preparation import ModelOptions, is_fixed, matched_to
from .normal import aic, normal_rival
from .partitions import Search
from .table import GroupedTable, refusal

# Small groups cannot tell more families apart, and a mixture of them is flexible already.
_FAMILIES = "independence", "gaussian", "clayton", "gumbel", "frank"
_STUDENT = 100  # the rows that a Student edge needs, or else even its sign is often in doubt
_REASONS = {
    "one PyMC model": ", as each group has its own",
    "sample_prior": ", as its groups come from the data",
}


class ClassModels(Fitting):
    """Some partitions of a table, each with a model of every group.

    ``make`` is `Model`, ``fitting_of`` fetches what one holds, and ``fit_of`` fits one.
    """

    def __init__(
        self,
        table: Table,
        options: ModelOptions,
        given: Mapping[str, Any],
        make: Callable[..., Any],
        fitting_of: Callable[[Any], Fitting],
        fit_of: Callable[[Any, str, Request, float], Fit],
    ) -> None:
        def spec_of(model: Any) -> ModelSpec:
            return fitting_of(model).model

        self._fit_of = fit_of
        _check(options, given["copula"])
        ASCENT.start()
        if is_unnamed(table.columns):  # a fixed copula or structure may name them
            table = matched_to(table, "ranks", given["copula"], 0)[0]
        grouped = GroupedTable(table, options, given["censored"], given["covariates"])
        self.pooled, names = grouped.pooled, [table.columns[j] for j in grouped.numeric]
        _check_variables(given["copula"], [name for name in table.columns if name not in names])
        if options.response is not None:
            self.pooled.schema.position(options.response, "response")
        common = {"prior": given["prior"], "missing": "impute", "progress": False}
        common["response"] = (
            options.response if options.response in names and len(names) > 1 else None
        )

        def build(arguments: dict[str, Any], simple: bool) -> Any:
            copula = (
                _selection(given["copula"], len(arguments["data"])) if simple else given["copula"]
            )
            copula = copula if names[1:] else "independence"
            model = make(copula=copula, **common, **arguments)
            free = simple and given["copula"] is None
            if not free or (normal := normal_rival(spec_of(model), arguments)) is None:
                return model
            rival = make(copula={"families": "gaussian", "criterion": "aic"}, **common, **normal)
            return min(model, rival, key=lambda own: aic(spec_of(own)))

        search = Search(grouped, build, spec_of)
        with working("Finding the groups", None, options.progress), collecting():
            if options.classes == "auto":
                self.plans = search.automatic()
            else:
                count = check_count(1 if options.classes is None else options.classes, "classes", 1)
                self.plans = search.one_class() if count == 1 else search.stated(count)
        groups, models, _ = self.plans[0]
        self.model = spec_of(models[int(np.argmax([group.size for group in groups]))])

    @property
    def whole(self) -> ModelSpec:
        return self.pooled

    def before(self, weights: Any) -> None:
        if weights is not None:
            raise refusal("weights")

    def refusal(self, what: str) -> ValueError:
        return refusal(what + _REASONS.get(what, ""))

    def fitted(self, method: str, request: Request, share: float, progress: bool) -> ClassFit:
        partitions, total = [], sum(len(plan.models) for plan in self.plans)
        with working("Fitting the groups", total, progress) as advance, collecting():
            for groups, models, part in self.plans:
                fits = []
                for group, model in zip(groups, models, strict=True):
                    own = share * part * group.size / len(self.pooled.data)
                    fits.append(self._fit_of(model, method, request, own))
                    advance()
                partitions.append(FittedPartition(groups, fits, part))
        return ClassFit(self.pooled, partitions, method)

    def blocks(self) -> list[Block]:
        groups, models, _ = self.plans[0]
        title = f"Model of {len(self.pooled.data)} rows in {counted(len(groups), 'group')}"
        title += f", by the first of {len(self.plans)} partitions." if self.plans[1:] else "."
        each = (
            [f"Group {own.label!r}:", *blocks_of(model)]
            for own, model in zip(groups, models, strict=True)
        )
        return [title, *(block for blocks in each for block in blocks)]


def _check(options: ModelOptions, copula: Any) -> None:
    if isinstance(options.classes, str | bool) and options.classes != "auto":
        raise ValueError(f"classes is {options.classes!r}. Pass a number of classes, or 'auto'.")
    others = {
        "lags": options.lags or options.stationary or getattr(copula, "lags", 0),
        "dynamic=": options.dynamic,
        "varying=": options.varying is not None,
        "joint=True": options.joint,
        "a FactorStudent": isinstance(copula, FactorStudent),
        "weights": isinstance(copula, Mapping) and copula.get("weights") is not None,
    }
    for name, given in others.items():
        if given:
            raise refusal(name)


def _check_variables(copula: Any, unordered: list[Any]) -> None:
    fixed = copula.get("structure") if isinstance(copula, Mapping) else copula
    if named := [x for x in getattr(fixed, "variables", ()) if x in unordered]:
        raise ValueError(
            f"The fixed copula or structure has {listed(named)} among its variables, but unordered "
            "categories have no place in a copula. Give it the other columns alone."
        )


def _selection(copula: Any, rows: int) -> Any:
    """Fill in what a user leaves open of the selection in a small group, or a latent class."""
    if is_fixed(copula):
        return copula
    if not isinstance(copula, Mapping):
        copula = {"structure" if isinstance(copula, Structure) else "families": copula}
    return {"families": _FAMILIES + ("student",) * (rows >= _STUDENT), "criterion": "aic"} | {
        k: x for k, x in copula.items() if x is not None
    }
