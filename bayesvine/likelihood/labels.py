"""Labels of parameters by their columns' names, where the copula's variables are numbers.

The copula's own labels, such as ``"0,1:rho"``, go on working as keys.
"""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from ..tables.frames import Variables
from ..vines.edge import Edge


class Label(str):
    """A label that has an ``alias``."""

    alias: str

    def __new__(cls, text: str, alias: str = "") -> Label:
        label = super().__new__(cls, text)
        label.alias = alias
        return label


def relabelled(label: str, variables: Variables, columns: Variables) -> str:
    """Replace the variables with which a label begins by the columns that they stand for."""
    if variables == columns:
        return label
    names = dict(zip(map(str, variables), map(Edge.shown, columns), strict=True))
    head, colon, rest = label.partition(":")
    parts = re.split("([,|])", head)
    if not set(parts[::2]) <= set(names):
        return label
    return Label("".join(names.get(part, part) for part in parts) + colon + rest, label)


def prefixed(prefix: str, label: str) -> str:
    """Put text before a label, and before any alias."""
    return (
        Label(prefix + label, prefix + label.alias) if isinstance(label, Label) else prefix + label
    )


def alias_of(label: str) -> str:
    """Return the copula's own label."""
    return label.alias if isinstance(label, Label) else label


def resolved(key: Any, labels: Iterable[Any]) -> Any:
    """Return the label that a key stands for. A label itself comes before any alias."""
    if not isinstance(key, str) or key in (labels := list(labels)):
        return key
    return next((own for own in labels if alias_of(own) == key), key)


class LabelList(list[str]):
    """A list in which a label is found by its alias too."""

    def __contains__(self, key: object) -> bool:
        return super().__contains__(resolved(key, self))

    def index(self, key: str, *span: Any) -> int:
        return super().index(resolved(key, self), *span)


class _LabelIndex(pd.Index):
    """Likewise for pandas, which hands the class on to slices and copies."""

    def __contains__(self, key: Any) -> bool:
        return super().__contains__(resolved(key, self))

    def get_loc(self, key: Any) -> Any:
        return super().get_loc(resolved(key, self))

    def get_indexer(self, target: Any, *rest: Any, **named: Any) -> Any:
        keys = pd.Index([resolved(key, self) for key in target], dtype=object, tupleize_cols=False)
        return pd.Index(np.asarray(self), dtype=object).get_indexer(keys, *rest, **named)


def label_index(labels: Iterable[str], name: str | None = None) -> pd.Index:
    """Return the index of a table of parameters or edges."""
    labels = list(labels)
    if not any(isinstance(label, Label) for label in labels):
        return pd.Index(labels, name=name)
    index = pd.Index(labels, dtype=object, name=name)
    index.__class__ = _LabelIndex  # the constructor of an index chooses its class by itself
    return index
