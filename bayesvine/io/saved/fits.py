"""Read fits from netCDF: ArviZ's groups, and one more with a JSON description and its arrays."""

import json
from dataclasses import replace
from functools import partial
from itertools import count
from typing import Any

import pandas as pd
import xarray as xr

from ...bivariate.registry import get_family
from ...bivariate.rotation import Rotated
from ...compiler.scales import Scale
from ...fits.average import Average
from ...fits.classes import ClassFit, FittedPartition
from ...fits.estimate import Estimate
from ...fits.fit import Fit, data_warnings_of, mixture_of
from ...fits.posterior import Posterior
from ...fits.run import PriorSample, Run
from ...fits.specified import Specified, specified_model
from ...fits.vine_average import FirstTrees, VineAverage
from ...likelihood.margins import JointMargins, Margins
from ...likelihood.model_spec import ModelSpec
from ...likelihood.pooled import pooled_model
from ...likelihood.processes.base import Dependence
from ...likelihood.processes.dynamic.preparation import read_moving
from ...likelihood.processes.lagged import dependence_of
from ...likelihood.processes.terms import Groups, Linear, Smooth, Term
from ...likelihood.processes.varying import Varying
from ...likelihood.training_data import CompletedData, TrainingData
from ...margins import scipy_margin, shifted  # noqa: F401 - each registers its kind
from ...margins.base import SAVED_KINDS, Marginal
from ...numerics.intervals import Intervals
from ...prediction.classes.groups import Group
from ...prediction.classes.levels import LevelNetwork
from ...prediction.model_draws import ModelDraws
from ...prediction.vine_mixture import VineMixture, member_of
from ...storage.documents import check_version, read_name, read_names
from ...storage.labels import read_labels
from ...storage.netcdf import OWN_GROUP, read_groups
from ...storage.records import unpack
from ...support.arrays import Floats
from ...tables.categories import Categories
from ...tables.discretisation import Discretisation
from ...tables.frames import Table
from ...tables.schema import Schema
from ...vines.edge import Edge
from ...vines.selection.options import SelectionOptions
from ...vines.structure import Structure
from ...vines.vine import vine_spec
from .copulas import decode_copula

_TERMS = {"linear": Linear, "smooth": Smooth, "groups": Groups}


def load_fit(content: bytes) -> Fit:
    """Invert `Fit.save`."""
    groups = read_groups(content)
    own = groups.pop(OWN_GROUP)
    document = json.loads(own["description"].to_numpy().tobytes())
    check_version(document["version"])
    return _Reader(own["numbers"].to_numpy()).fit(document, groups)


class _Reader:
    def __init__(self, numbers: Floats) -> None:
        self.array = partial(unpack, numbers)

    def fit(self, document: dict[str, Any], groups: dict[str, xr.Dataset]) -> Fit:
        kinds = {"posterior": self.posterior, "estimate": self.estimate, "average": self.average}
        kinds |= {"vines": self.vines, "specified": self.specified, "classes": self.classes}
        (read,) = (reader for kind, reader in kinds.items() if kind in document)
        fit = read(document, groups)
        for component in mixture_of(fit).components:
            if component.values.shape[1:] != component.model.start.shape:
                raise ValueError("its parameters do not match its model")
        fit.attrs, fit.warnings = dict(document["attrs"]), list(document["warnings"])
        data_warnings_of(fit).extend(document.get("data_warnings", ()))
        return fit

    def posterior(self, document: dict[str, Any], groups: dict[str, xr.Dataset]) -> Fit:
        model, draws = self.model(document["model"]), document["posterior"]
        run = Run(document["method"], groups, self.array(draws["raw"]), list(model.specification))
        if prior := draws.get("prior"):
            densities = {name: self.array(x) for name, x in prior["log_densities"]}
            prior = PriorSample(self.array(prior["draws"]), densities)
        return Posterior(ModelDraws(model, self.array(draws["values"]), draws["key"]), run, prior)

    def estimate(self, document: dict[str, Any], groups: dict[str, xr.Dataset]) -> Fit:
        model, own = self.model(document["model"]), document["estimate"]
        values, covariance, boundary = (
            self.array(own[name]) for name in ("values", "covariance", "boundary")
        )
        return Estimate(
            model,
            document["method"],
            own["se"],
            values,
            covariance,
            boundary > 0,
            own["converged"],
            self.array(own["limits"]) if "limits" in own else None,
        )

    def specified(self, document: dict[str, Any], groups: dict[str, xr.Dataset]) -> Fit:
        own = document["specified"]
        marginals, names = list(map(self.marginal, own["margins"])), read_names(own["columns"])
        schema = Schema(names, passed=own["passed"] and read_names(own["passed"]))
        return Specified(specified_model(decode_copula(own["copula"]), schema, marginals))

    def average(self, document: dict[str, Any], groups: dict[str, xr.Dataset]) -> Fit:
        members, fits = document["average"]["fits"], {}
        for k, member in enumerate(members):
            fits[read_name(member["name"])] = self.member(member["fit"], groups, k)
        index = pd.Index(list(fits), tupleize_cols=False)
        return Average(fits, pd.Series([member["weight"] for member in members], index, float))

    def member(self, document: dict[str, Any], groups: dict[str, xr.Dataset], k: int) -> Fit:
        prefix = f"fit{k}_"
        own = {
            name.removeprefix(prefix): g for name, g in groups.items() if name.startswith(prefix)
        }
        return self.fit(document, own)

    def classes(self, document: dict[str, Any], groups: dict[str, xr.Dataset]) -> Fit:
        whole, numbers, partitions = self.model(document["model"]), count(), []
        margins = whole.margins.marginals, whole.margins.discretisations
        pooled = pooled_model(whole.table, *margins, whole.data.cells, whole.covariates.fitted)
        for partition in document["classes"]["partitions"]:
            described, fits = [], []
            for own in partition["groups"]:
                order, parents, counts = (own["levels"][k] for k in ("order", "parents", "counts"))
                network = LevelNetwork(order, parents, list(map(self.array, counts)))
                described.append(Group(own["label"], own["number"], own["size"], network))
                fits.append(self.member(own["fit"], groups, next(numbers)))
            partitions.append(FittedPartition(described, fits, partition["share"]))
        return ClassFit(pooled, partitions, document["method"])

    def vines(self, document: dict[str, Any], groups: dict[str, xr.Dataset]) -> Fit:
        base, own = self.model(document["model"]), document["vines"]
        names, vine = base.copula_spec.variables, vine_spec(base.copula)

        def edges(entries: list[list[int]]) -> list[Edge]:
            return [Edge(names[k] for k in entry) for entry in entries]

        kinds = [Rotated(get_family(name), rotation) for name, rotation in own["forms"]]
        rules = SelectionOptions(
            tuple(dict.fromkeys(kind.family for kind in kinds)),
            own["shape"] or vine.structure,
            truncation=vine.structure.truncation,
            tree_criterion=own["measure"],
            first=frozenset(names[k] for k in own["leading"]),
            rotations=any(kind.rotation for kind in kinds),
            stationary=bool(getattr(base.copula, "stationary", False)),
            series=base.columns,
        )
        orders = own.get("orders", [None] * len(own["structures"]))
        structures = [
            Structure(edges(s), names, order and [names[k] for k in order])
            for s, order in zip(own["structures"], orders, strict=True)
        ]
        members = []
        for member in own["members"]:
            spec = rules.vine_spec(
                structures[member["structure"]],
                [kinds[k] for k in member["forms"]],
            )
            members.append(member_of(base, spec, self.array(member["values"]), member["key"]))
        shares = [member["weight"] for member in own["members"]]
        if factor := own.get("factor"):
            model = replace(base, copula=decode_copula(factor["copula"]))
            members.append(ModelDraws(model, self.array(factor["values"]), factor["key"]))
            shares = self.array(factor["shares"]).tolist()
        arrays = (self.array(own["first"][name]) for name in ("shares", "families", "taus"))
        first = FirstTrees(edges(own["first"]["edges"]), *arrays)
        return VineAverage(VineMixture(members, shares), first, rules, own["converged"])

    def model(self, document: dict[str, Any]) -> ModelSpec:
        copula = decode_copula(document["copula"])
        index = document["index"] and read_labels(document["index"])
        kinds = tuple(
            own
            and Categories(*(own.get(key) and read_labels(own[key]) for key in ("labels", "shown")))
            for own in document.get("categories", {}).get("columns", ())
        )
        names = read_names(document["columns"])
        passed = read_names(document["passed"]) if "passed" in document else None
        dtypes = {k: x for k, x in zip(names, document.get("dtypes", ()), strict=False) if x}
        data = Table(
            self.array(document["data"]),
            names,
            index,
            categories=kinds,
            passed=passed,
            dtypes=dtypes,
        )
        covariates, marginals = None, list(map(self.marginal, document["margins"]))
        if "covariates" in document:
            columns = {(own := read_labels(x)).name: own for x in document["covariates"]}
            covariates = pd.DataFrame(columns, index=range(len(data.values)))
            marginals = [marginal.at(covariates) for marginal in marginals]
        for j, influence in document.get("influences", ()):
            marginals[j].influence = self.array(influence)
        cells = Intervals(self.array(document["lower"]), self.array(document["upper"]))
        shapes = {data.values.shape, cells.lower.shape, cells.upper.shape}
        if shapes != {(len(data.values), len(marginals))}:
            raise ValueError("its data do not match its margins")
        discretisations = [
            Discretisation(**own) for own in document.get("grains", {}).get("columns", ())
        ]
        if {len(discretisations), len(kinds)} - {0, len(marginals)}:
            raise ValueError("its discrete columns do not match its margins")
        margins = (JointMargins if document["joint"] else Margins)(
            marginals, discretisations or None
        )
        weights = self.array(document["weights"]) if "weights" in document else None
        fitted = TrainingData(data, margins, cells, weights)
        if "completed" in document:
            z = fitted.log_odds.series
            z[cells.missing] = self.array(document["completed"]["log_odds"])
            fitted = CompletedData(data, margins, cells, weights, Intervals(z, z))
        model = ModelSpec.of(
            copula, fitted, _dependence(document, copula, fitted, covariates), covariates
        )
        if later := document.get("sequel"):
            index = later["index"] and read_labels(later["index"])
            appended_rows = Table(self.array(later["data"]), names, index)
            if appended_rows.values.shape[1:] != data.values.shape[1:]:
                raise ValueError("its later rows do not match its data")
            model = replace(model, appended_rows=appended_rows)
        if model.case_weights.shape != (model.nobs,):
            raise ValueError("its weights do not match its data")
        return model

    def marginal(self, document: dict[str, Any]) -> Marginal:
        arrays = {name: self.array(entry) for name, entry in document["arrays"].items()}
        inner = {name: self.marginal(margin) for name, margin in document["margins"].items()}
        marginal = SAVED_KINDS[document["type"]](**document["settings"], **arrays, **inner)
        marginal.known = bool(document["known"])
        return marginal


def _dependence(
    document: dict[str, Any], copula: Any, data: TrainingData, covariates: Any
) -> Dependence:
    if "dynamic" in document:
        return read_moving(copula, document["dynamic"])
    if "terms" not in document:
        return dependence_of(copula)
    # The terms learn the same knots, levels and centres from the same covariates again.
    varying: dict[Any, list[Term]] = {}
    for term in document["terms"]:
        made = _TERMS[term["type"]](
            read_name(term["name"]), *([term["size"]] if term["size"] else [])
        )
        varying.setdefault(copula.structure.edges[term["edge"]], []).append(made)
    return Varying(copula, varying, covariates, data.scores(Scale.NORMAL))
