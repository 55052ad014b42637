"""The JSON form of a vine that vinecopulib and pyvinecopulib read and write."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...bivariate.nonparametric.grid import MOST_KNOTS, knot_weights, with_uniform_margins
from ...bivariate.nonparametric.kernel import KernelFamily
from ...bivariate.pair import PairCopula, rotated_of
from ...support.arrays import Floats
from ...support.messages import DataWarning, warn
from ...tables.frames import check_variables
from ..edge import Edge
from ..structure import Names, Structure

# Each family's name there, and the range in which it accepts each parameter.
_FAMILIES: dict[str, tuple[str, list[tuple[float, float]]]] = {
    "independence": ("Independence", []),
    "gaussian": ("Gaussian", [(-1, 1)]),
    "student": ("Student", [(-1, 1), (2, 50)]),
    "clayton": ("Clayton", [(1e-10, 28)]),
    "gumbel": ("Gumbel", [(1, 50)]),
    "frank": ("Frank", [(-35, 35)]),
    "joe": ("Joe", [(1, 30)]),
    "bb1": ("BB1", [(0, 7), (1, 7)]),
    "bb6": ("BB6", [(1, 6), (1, 8)]),
    "bb7": ("BB7", [(1, 6), (0.01, 25)]),
    "bb8": ("BB8", [(1, 8), (1e-4, 1)]),
    "tawn": ("Tawn", [(0, 1), (0, 1), (1, 60)]),
    "kernel": ("TLL", []),
}


def decode(document: Any, variables: Names | None) -> tuple[Structure, list[PairCopula]]:
    """Read a structure, and the pair copulas in the order of its edges."""
    if any(kind != "c" for kind in document.get("var_types", ())):
        raise ValueError("This vine has discrete variables. Set its var_types to 'c' first.")
    order = document["structure"]["order"]
    names = check_variables(len(order) if variables is None else variables)
    if len(names) != len(order):
        raise ValueError(f"The vine has {len(order)} variables, but {len(names)} names were given.")
    ordered = [dict(enumerate(names, 1))[label] for label in order]
    # The array holds positions in the order, counted from 1.
    placed = dict(enumerate(ordered, 1))
    partners = [[placed[k] for k in row] for row in document["structure"]["array"]["data"] or ()]
    trees = document["pair copulas"] or {}
    edges, pairs = [], []
    for t, row in enumerate(partners):
        for e, partner in enumerate(row):
            edges.append(Edge((ordered[e], partner, *(lower[e] for lower in partners[:t]))))
            entry = trees[f"tree{t}"][f"pc{e}"] if f"tree{t}" in trees else None
            pairs.append(_decode_pair(entry, edges[-1]) if entry else PairCopula("independence"))
    return Structure(edges, names, ordered[::-1]), pairs


def _decode_pair(entry: Any, edge: Edge) -> PairCopula:
    ours = {theirs: name for name, (theirs, _) in _FAMILIES.items()}
    try:
        if entry["fam"] == "TLL":
            values = np.array(entry["par"]["data"], dtype=float).reshape(entry["par"]["shape"]).T
            return PairCopula(_decode_grid(values, entry["npars"], edge), (), entry["rot"])
        return PairCopula(
            ours.get(entry["fam"], entry["fam"]), entry["par"]["data"] or (), entry["rot"]
        )
    except ValueError as error:
        raise ValueError(f"Edge {edge}: {error}") from None


def _decode_grid(values: Floats, freedom: float, edge: Edge) -> KernelFamily:
    square = values.ndim == 2 and 3 <= len(values) == values.shape[1] <= MOST_KNOTS
    if square and np.isfinite(values).all() and values.min() >= 0:
        # vinecopulib stops a little short of uniform margins.
        weights = knot_weights(len(values))
        if (error := np.abs([values @ weights - 1, weights @ values - 1]).max()) > 0.01:
            warn(
                f"The margins of the TLL copula on edge {edge} were up to {error:.1%} from "
                "uniform. They have been rescaled, so its density differs by about that much.",
                DataWarning,
            )
        values = with_uniform_margins(values + 1e-20) if error > 1e-12 else values
    return KernelFamily().with_values(values, freedom)


def encode(structure: Structure, pairs: Mapping[Any, PairCopula]) -> dict[str, Any]:
    """Write a vine. Its variables become 1, 2, ... in the order of ``structure.variables``."""
    ordered = structure.order[::-1]
    position = {variable: k for k, variable in enumerate(ordered)}
    array, trees = [], {}
    for t, tree in enumerate(structure.trees):
        edges = [Edge((*sorted(e[:2], key=position.__getitem__), *e.given)) for e in tree]
        edges.sort(key=lambda edge: position[edge.first])
        array.append([position[edge.second] + 1 for edge in edges])
        trees[f"tree{t}"] = {f"pc{k}": _encode_pair(pairs[e], e) for k, e in enumerate(edges)}
    return {
        "structure": {
            "array": {"d": structure.dim, "t": structure.truncation, "data": array},
            "order": [structure.variables.index(variable) + 1 for variable in ordered],
        },
        "pair copulas": trees or None,
        "var_types": ["c"] * structure.dim,
        "nobs_": 0,
        "threshold": 0.0,
        "loglik": None,
    }


def _encode_pair(pair: PairCopula, edge: Edge) -> dict[str, Any]:
    if pair.family not in _FAMILIES:
        raise ValueError(f"Edge {edge}: pyvinecopulib has no {pair.family} family. Use another.")
    (name, limits), family = _FAMILIES[pair.family], rotated_of(pair).family
    values = pair.parameters.tolist()
    for parameter, value, (low, high) in zip(pair.parameter_names, values, limits, strict=True):
        if not low <= value <= high:
            raise ValueError(
                f"Edge {edge}: pyvinecopulib takes the {pair.family} parameter {parameter} only "
                f"in [{low}, {high}], and here it is {value}. Move it into that range with "
                "with_parameters, or give the edge another family."
            )
    shape = [len(values), min(len(values), 1)]
    if isinstance(family, KernelFamily):
        values, shape = family.values.T.ravel().tolist(), list(family.values.shape)
    return {
        "fam": name,
        "rot": pair.rotation,
        "par": {"data": values or None, "shape": shape},
        "npars": float(family.effective_parameters),
        "vt": ["c", "c"],
        "nobs": 0,
        "ll": None,
    }
