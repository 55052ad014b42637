"""The matrices of R's ``RVineMatrix``, from the package VineCopula.

In the lower-triangular form, entry (k, i) below the diagonal stands for the edge from variable
``matrix[k, i]`` to ``matrix[i, i]``, given those further down column i.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...bivariate.pair import PairCopula
from ...support.checks import as_floats
from ...tables.frames import check_variables
from ..edge import Edge
from ..structure import Names, Structure, completed

_PLAIN = {0: "independence", 1: "gaussian", 2: "student", 5: "frank"}
_ROTATED = {3: "clayton", 4: "gumbel", 6: "joe", 7: "bb1", 8: "bb6", 9: "bb7", 10: "bb8"}
_TAWN = {104: "tawn", 204: "tawn"}  # psi2 is 1 in the first, and psi1 in the second
_CODES = {code: (name, 0) for code, name in _PLAIN.items()} | {
    code + shift: (name, rotation)
    for code, name in (_ROTATED | _TAWN).items()
    for shift, rotation in ((0, 0), (10, 180), (20, 90), (30, 270))
}

# What VineCopula 2.6 takes for each parameter: the least, the most, and whether the least is open.
_RANGES: dict[str, list[tuple[float, float, bool]]] = {
    "student": [(-1, 1, True), (2, np.inf, True)],
    "clayton": [(0, 28, True)],
    "gumbel": [(1, 17, False)],
    "frank": [(-35, 35, False)],
    "joe": [(1, 30, True)],
    "bb1": [(0, 7, True), (1, 7, False)],
    "bb6": [(1, 6, False), (1, 8, False)],
    "bb7": [(1, 6, False), (0, 75, True)],
    "bb8": [(1, 8, False), (1e-4, 1, False)],
}


def decode(
    matrix: ArrayLike,
    family: ArrayLike,
    par: ArrayLike,
    par2: ArrayLike | None,
    variables: Names | None,
) -> tuple[Structure, list[PairCopula]]:
    """Read a structure, and the pair copulas in the order of its edges."""
    labels = np.nan_to_num(as_floats(matrix, "The matrix"))
    d = len(labels) if labels.ndim else 0
    given = {"matrix": labels, "family": family, "par": par, "par2": par2}
    arrays = [np.zeros((d, d)) if a is None else as_floats(a, name) for name, a in given.items()]
    for name, array in zip(given, arrays, strict=True):
        if array.shape != (d, d):
            raise ValueError(f"{name} has shape {array.shape}. Pass square matrices of one size.")
    if np.triu(labels, 1).any():  # R also takes them upper triangular
        arrays = [array[::-1, ::-1] for array in arrays]
    labels, codes, first, second = arrays
    names = check_variables(d if variables is None else variables)
    lower = labels[np.tril_indices(d)]
    if len(names) != d or np.triu(labels, 1).any() or not np.isin(lower, range(1, d + 1)).all():
        raise ValueError(
            f"The matrix must be triangular and hold the numbers 1 to {d}, with one name for each."
        )
    edges, pairs = [], []
    for k in range(d - 1, 0, -1):
        for i in range(k):
            members = labels[k, i], labels[i, i], *labels[:k:-1, i]
            edges.append(Edge(names[int(label) - 1] for label in members))
            try:
                pairs.append(_decode_pair(codes[k, i], first[k, i], second[k, i]))
            except ValueError as error:
                raise ValueError(f"Edge {edges[-1]}: {error}") from None
    order = [names[int(label) - 1] for label in labels.diagonal()[::-1]]
    return Structure(edges, names, order), pairs


def _decode_pair(code: Any, first: float, second: float) -> PairCopula:
    if code not in _CODES:
        raise ValueError(f"{code:g} is not a family code of VineCopula. Use {sorted(_CODES)}.")
    name, rotation = _CODES[code]
    sign = -1 if rotation % 180 else 1
    if sign * first < 0 and rotation % 180:
        raise ValueError(f"Family {code:g} takes negated parameters, but par is {first}.")
    if name == "tawn":
        psi = (second, 1) if code < 200 else (1, second)
        return PairCopula(name, (*psi, sign * first), rotation)
    count = len(PairCopula(name).parameters)
    return PairCopula(name, [sign * first, sign * second][:count], rotation)


def encode(structure: Structure, pairs: Mapping[Any, PairCopula]) -> dict[str, Any]:
    """Write the lower-triangular matrices; variables are numbered as ``structure.variables``."""
    d, whole = structure.dim, completed(structure)
    order = whole.order[::-1]
    matrix, codes = np.zeros((2, d, d), dtype=int)
    first, second = np.zeros((2, d, d))
    matrix[range(d), range(d)] = [structure.variables.index(v) + 1 for v in order]
    for edge in whole.edges:
        own, partner = sorted(edge[:2], key=order.index)
        place = d - edge.tree, order.index(own)
        matrix[place] = structure.variables.index(partner) + 1
        if edge.tree <= structure.truncation:
            pair = pairs[partner, own, *edge.given]
            codes[place], first[place], second[place] = _encode_pair(pair, edge)
    return {"matrix": matrix, "family": codes, "par": first, "par2": second}


def _encode_pair(pair: PairCopula, edge: Edge) -> tuple[int, float, float]:
    pair = _simplest(pair)
    ranges = zip(pair.parameter_names, pair.parameters, _RANGES.get(pair.family, ()), strict=False)
    for name, value, (least, most, is_open) in ranges:
        if not least <= value <= most or (is_open and value == least):
            raise ValueError(
                f"Edge {edge}: VineCopula takes the {pair.family} parameter {name} only in "
                f"{'(' if is_open else '['}{least:g}, {most:g}], not {value:g}. Use another family."
            )
    codes = [code for code, form in _CODES.items() if form == (pair.family, pair.rotation)]
    values = [*pair.parameters.tolist(), 0.0, 0.0]
    sign = -1 if pair.rotation % 180 else 1
    if not codes or (pair.family == "tawn" and 1 not in values[:2]):
        reason = "with both psi1 and psi2 below 1" if codes else "at all"
        raise ValueError(
            f"Edge {edge}: VineCopula has no {pair.family} copula {reason}. Use another family."
        )
    if pair.family == "tawn":
        return codes[values[1] != 1], sign * values[2], min(values[:2])
    return codes[0], sign * values[0], sign * values[1] + 0.0


def _simplest(pair: PairCopula) -> PairCopula:
    """Return the same copula in a simpler family, at those ends of ranges that R leaves out."""
    match pair.family, pair.parameters.tolist():
        case ("clayton" | "frank", [0]) | ("joe", [1]) | ("bb7", [1, 0]):
            return PairCopula("independence")
        case "bb1", [0, delta]:
            return PairCopula("gumbel", delta, pair.rotation)
        case "bb7", [theta, 0]:
            return PairCopula("joe", theta, pair.rotation)
        case "tawn", [psi1, psi2, _] if not psi1 * psi2:
            return PairCopula("independence")
    return pair
