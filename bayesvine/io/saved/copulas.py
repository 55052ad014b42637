"""Read copulas from JSON."""

from typing import Any

import numpy as np

from ... import copulas
from ...bivariate.nonparametric.kernel import KernelFamily
from ...bivariate.pair import PairCopula
from ...copulas.factor.copula import read_factor_copula
from ...storage.documents import read_names
from ...vines.markov import MarkovVine
from ...vines.structure import Structure
from ...vines.vine import Vine

_PARAMETRIC = (
    "Gaussian",
    "Student",
    "Archimedean",
    "Nested",
    "KoehlerSymanowski",
    "Morillas",
    "Liebscher",
)


def _renamed(branch: Any, names: dict[Any, Any]) -> Any:
    theta, members = branch
    return theta, [_renamed(m, names) if isinstance(m, tuple | list) else names[m] for m in members]


def decode_copula(document: dict[str, Any]) -> Any:
    """Make the copula that `CopulaSpec.record` described."""
    kind = document["type"]
    if kind == "PairCopula":
        return _decode_pair(document)
    variables = read_names(document["variables"])
    names = dict(enumerate(variables))
    if kind == "Vine":
        edges = [[names[k] for k in entry["edge"]] for entry in document["edges"]]
        structure = Structure(edges, variables, [names[k] for k in document["order"]])
        pairs = dict(zip(map(tuple, edges), map(_decode_pair, document["edges"]), strict=True))
        if "series" in document:
            return MarkovVine(
                structure, pairs, read_names(document["series"]), document["stationary"]
            )
        return Vine(structure, pairs)
    if kind == "FactorStudent":
        return read_factor_copula(document, variables)
    if kind not in _PARAMETRIC:
        raise ValueError(f"it holds an unknown copula, {kind!r:.40}")
    arguments = dict(document["arguments"])
    if kind == "Nested":
        return copulas.Nested(
            **arguments | {"tree": _renamed(arguments["tree"], names)}, variables=variables
        )
    return getattr(copulas, kind)(**arguments, variables=variables).with_parameters(
        document["parameters"]
    )


def _decode_pair(entry: dict[str, Any]) -> PairCopula:
    family = entry["family"]
    if family == "kernel":
        family = KernelFamily(entry["method"], entry["bandwidth"])
        if "grid" in entry:
            family = family.with_values(
                np.array(entry["grid"], dtype=float, ndmin=2), entry["freedom"]
            )
    return PairCopula(family, list(entry["parameters"]), entry["rotation"])
