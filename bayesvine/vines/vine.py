"""A regular vine copula."""

from __future__ import annotations

import json
import os
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd
from numpy.typing import ArrayLike

from ..bivariate.family import Family
from ..bivariate.pair import PairCopula, rotated_of
from ..bivariate.rotation import Rotated
from ..multivariate.copula import BaseCopula, rebuilt, spec_of
from ..numerics.random import inside
from ..storage.files import PathLike, read_json, understanding, write_text
from ..support.arrays import Floats
from ..support.display import Block, counted, number
from ..tables.frames import TableLike
from .edge import Edge
from .exchange import vinecopula, vinecopulib
from .spec import VineSpec
from .structure import Names, Structure, skeleton_of

PairLike = PairCopula | Family | str


class Vine(BaseCopula):
    """A regular vine: a structure with a pair copula on each edge.

    Parameters
    ----------
    structure : Structure
        The trees.
    pairs : str, PairCopula, mapping or sequence
        One family or pair copula for every edge; or one for each edge, by edge or in the order of
        ``structure.edges``. A family's name stands for a copula that is still to be fitted.

    References
    ----------
    Aas, K., Czado, C., Frigessi, A. and Bakken, H. (2009). Pair-copula constructions of multiple
    dependence. Insurance: Mathematics and Economics 44, 182-198.

    Bedford, T. and Cooke, R. M. (2002). Vines: a new graphical model for dependent random
    variables. Annals of Statistics 30, 1031-1068.

    Examples
    --------
    >>> Vine(Structure.dvine(["a", "b", "c"]), "frank").parameter_names
    ['a,b:theta', 'b,c:theta', 'a,c|b:theta']
    """

    _spec: VineSpec

    def __init__(
        self, structure: Structure, pairs: PairLike | Mapping[Any, PairLike] | Sequence[PairLike]
    ) -> None:
        if not isinstance(structure, Structure):
            raise TypeError(
                f"Expected a Structure, not a {type(structure).__name__}. "
                "Make one with Structure.cvine, .dvine or .from_edges, or use Vine.from_edges."
            )
        copulas = _one_for_each_edge(structure, pairs)
        spec = self._spec_on(structure, list(map(rotated_of, copulas)))
        super().__init__(spec, spec.values_of(copulas))

    def _spec_on(self, structure: Structure, families: Sequence[Rotated]) -> VineSpec:
        return VineSpec(structure, families)

    @classmethod
    def from_edges(cls, pairs: Mapping[Any, PairLike], variables: Names | None = None) -> Vine:
        """Make a vine from its edges.

        Parameters
        ----------
        pairs : mapping
            From ``(first, second, *given)`` to the pair copula of ``first`` and ``second``.
        variables : sequence, optional
            The names in the order of an array's columns.

        Returns
        -------
        Vine
        """
        return cls(Structure(pairs, variables), pairs)

    @classmethod
    def from_pyvinecopulib(cls, vinecop: Any, variables: Names | None = None) -> Vine:
        """Convert a vine of pyvinecopulib.

        Parameters
        ----------
        vinecop : pyvinecopulib.Vinecop or path
            The object, or a JSON file that it wrote. Reading a file does not need the package.
        variables : sequence, optional
            Names for its variables; by default 0, 1, ....

        Returns
        -------
        Vine
        """
        if not isinstance(vinecop, str | os.PathLike):
            return cls(*vinecopulib.decode(json.loads(vinecop.to_json()), variables))
        document = read_json(vinecop)
        with understanding(str(vinecop), "a vine of pyvinecopulib"):
            return cls(*vinecopulib.decode(document, variables))

    @classmethod
    def from_vinecopula(
        cls,
        matrix: ArrayLike,
        family: ArrayLike,
        par: ArrayLike,
        par2: ArrayLike | None = None,
        variables: Names | None = None,
    ) -> Vine:
        """Convert an ``RVineMatrix`` of R's VineCopula.

        Parameters
        ----------
        matrix, family, par, par2 : array
            Its square matrices, lower or upper triangular, with R's family codes and signs.
        variables : sequence, optional
            Names for R's variables 1, 2, ...; by default 0, 1, ....

        Returns
        -------
        Vine
        """
        return cls(*vinecopula.decode(matrix, family, par, par2, variables))

    def to_vinecopula(self) -> dict[str, Any]:
        """Return the arguments of `from_vinecopula` by name, in the order of R's ``RVineMatrix``.

        An edge whose family or parameters R's VineCopula does not take is refused.
        """
        return vinecopula.encode(self.structure, self.pairs)

    def save_pyvinecopulib(self, path: PathLike) -> None:
        """Write the JSON file that ``pyvinecopulib.Vinecop.from_file`` reads. It holds no names."""
        write_text(path, json.dumps(vinecopulib.encode(self.structure, self.pairs)))

    def to_pyvinecopulib(self) -> Any:
        """Convert to a ``pyvinecopulib.Vinecop``, whose columns are in the order of `variables`."""
        try:
            import pyvinecopulib
        except ImportError as error:
            raise ImportError("Install pyvinecopulib to convert a vine to it.") from error
        document = vinecopulib.encode(self.structure, self.pairs)
        return pyvinecopulib.Vinecop.from_json(json.dumps(document))

    @property
    def structure(self) -> Structure:
        """The trees."""
        return self._spec.structure

    @property
    def pairs(self) -> Mapping[Any, PairCopula]:
        """The pair copula of each edge.

        A key is a tuple or its text, such as ``"a,c|b"``. The given variables may come in any
        order; swapping the first two gives the transposed copula.
        """
        return _Pairs(self._spec, self._parameters)

    def edge_data(self, u: TableLike, edge: Iterable[Hashable] | str) -> Any:
        """Return an edge's conditional pseudo-observations: what its pair copula joins.

        Parameters
        ----------
        u : DataFrame or array
            Copula data, rows by the vine's variables.
        edge : tuple or str
            Such as ``("a", "c", "b")`` or ``"a,c|b"``. A tuple may also name an edge that the vine
            lacks but could have had on its lower trees, as in the tree after a truncation.

        Returns
        -------
        DataFrame or array
            The columns F(a | b) and F(c | b), in the form and with the row labels of ``u``.

        Examples
        --------
        >>> vine = Vine(Structure.dvine(["a", "b", "c"]), PairCopula("gaussian", 0.6))
        >>> vine.edge_data({"a": [0.5], "b": [0.9], "c": [0.8]}, ("a", "c", "b")).round(3)
             a|b    c|b
        0  0.168  0.536
        """
        table, (edge, sources) = self._spec.read(u), self._spec.skeleton.sources_of(edge)
        given = "|" * bool(edge.given) + ",".join(map(Edge.shown, edge.given))
        names = tuple(Edge.shown(v) + given if given else v for v in edge[:2])
        values = self._spec.conditionals_program(sources)(table.values, self._parameters)
        return replace(table, columns=names).like(inside(values))

    def truncate(self, truncation: int) -> Vine:
        """Keep only the first trees."""
        structure = self.structure.truncate(truncation)
        spec = self._spec.with_families(
            structure, self._spec.wiring.rotated_families[: len(structure.edges)]
        )
        return rebuilt(self, spec, self._parameters[: len(spec.specification)])

    def summary(self) -> pd.DataFrame:
        """Return a row for each edge, with its tree, family, rotation, parameters and tau."""
        rows = [
            (edge.tree, pair.family, pair.rotation, tuple(pair.parameters.tolist()), pair.tau)
            for edge, pair in self.pairs.items()
        ]
        edges = pd.Index(map(str, self.structure.edges), name="edge")
        return pd.DataFrame(rows, edges, ["tree", "family", "rotation", "parameters", "tau"])

    def _blocks(self) -> list[Block]:
        table = self.summary()
        table["parameters"] = [", ".join(map(number, values)) for values in table["parameters"]]
        counts = (
            f"{counted(self.structure.truncation, 'tree')}, "
            f"{counted(len(self.parameters), 'parameter')}"
        )
        return [f"Vine copula: {self.dim} variables, {counts}", table]

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Vine) or self.variables != other.variables:
            return False
        same_trees = self.structure == other.structure
        return same_trees and all(other.pairs[edge] == pair for edge, pair in self.pairs.items())

    def __hash__(self) -> int:
        return hash(self.structure)


class _Pairs(Mapping[Edge, PairCopula]):
    def __init__(self, spec: VineSpec, values: Floats) -> None:
        self._spec, self._values = spec, values

    def __getitem__(self, edge: Iterable[Hashable] | str) -> PairCopula:
        k = self._spec.skeleton.position(edge)
        return _oriented(self._spec.pair(k, self._values), edge, self._spec.structure.edges[k])

    def __iter__(self) -> Iterator[Edge]:
        return iter(self._spec.structure.edges)

    def __len__(self) -> int:
        return len(self._spec.structure.edges)

    def __repr__(self) -> str:
        return repr(dict(self))


def _oriented(pair: PairCopula, name: Iterable[Hashable] | str, edge: Edge) -> PairCopula:
    return pair if isinstance(name, str) or Edge(name).first == edge.first else pair.transpose()


def _one_for_each_edge(structure: Structure, pairs: Any) -> list[PairCopula]:
    def copula(pair: PairLike, edge: Edge) -> PairCopula:
        try:
            return pair if isinstance(pair, PairCopula) else PairCopula(pair)
        except ValueError as error:
            raise ValueError(f"Edge {edge}: {error}") from None

    edges = structure.edges
    if isinstance(pairs, PairLike):
        return [pairs if isinstance(pairs, PairCopula) else PairCopula(pairs)] * len(edges)
    if not isinstance(pairs, Mapping):
        if len(pairs) != len(edges):
            raise ValueError(
                f"There are {len(pairs)} pair copulas for {len(edges)} edges. "
                "Pass one for each of structure.edges, or one for all."
            )
        return [copula(pair, edge) for pair, edge in zip(pairs, edges, strict=True)]
    found: dict[Edge, PairCopula] = {}
    for name, pair in pairs.items():
        edge = edges[skeleton_of(structure).position(name)]
        if edge in found:
            raise ValueError(f"The edge {edge} is given twice. Give it one pair copula.")
        found[edge] = _oriented(copula(pair, edge), name, edge)
    if missing := [edge for edge in edges if edge not in found]:
        raise ValueError(
            f"The edge {missing[0]} has no pair copula. Give it one, or 'independence'."
        )
    return [found[edge] for edge in edges]


def as_copula(copula: Any) -> BaseCopula:
    """Return a copula of several variables; a pair copula becomes a vine with one edge."""
    if isinstance(copula, PairCopula):
        return Vine(Structure.dvine(2), copula)
    if not isinstance(copula, BaseCopula):
        raise TypeError(f"Expected a copula, such as a Vine, not {copula!r:.60}.")
    return copula


def vine_spec(vine: BaseCopula) -> VineSpec:
    """Return the spec of a copula that must be a vine."""
    if not isinstance(spec := spec_of(vine), VineSpec):
        raise TypeError(f"Expected a vine, not a {type(vine).__name__} copula.")
    return spec
