"""The data that a user hands to a PyMC distribution, and the order of their columns."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph.basic import Constant, Variable

from ..support.messages import DataWarning, warn
from ..tables.foreign import as_pandas
from ..tables.frames import Variables, is_unnamed, listed
from ..tables.schema import Schema


def known_value(observed: Any) -> Any:
    """Return the numbers behind observed data, if they can be had without computing."""
    if isinstance(observed, SharedVariable):
        return observed.get_value()
    if isinstance(observed, Variable):
        return observed.data if isinstance(observed, Constant) else None
    labelled = isinstance(observed, xr.DataArray) and observed.ndim == 2
    return observed.to_pandas() if labelled and observed.dims[1] in observed.coords else observed


def column_order(variables: Variables, observed: Any, options: Mapping[str, Any]) -> Variables:
    """Return the variables as the last axis holds them: as its coordinates say, if they do."""
    model = pm.modelcontext(None)
    own = getattr(observed, "name", None) if isinstance(observed, Variable) else None
    found, unrelated = [], False
    for dims in options.get("dims"), model.named_vars_to_dims.get(own):
        last = dims if isinstance(dims, str) or not dims else dims[-1]
        if labels := list(map(str, model.coords.get(last) or ())):
            if sorted(labels) == sorted(map(str, variables)):
                found.append(tuple(sorted(variables, key=lambda v: labels.index(str(v)))))
            else:
                unrelated = True
    if len(set(found)) > 1:
        raise ValueError(
            f"The data's columns are {listed(found[1])}, but dims labels them {listed(found[0])}. "
            "Give both the same dimension."
        )
    if found:
        return found[0]
    frame = as_pandas(observed)
    names = tuple(frame.columns) if isinstance(frame, pd.DataFrame) else variables
    if unrelated and names != variables and not (is_unnamed(variables) or is_unnamed(names)):
        warn(
            f"The columns were put in the copula's order, {listed(variables)}, and the labels of "
            "dims now stand for those. Use the variables' names as the coordinates.",
            DataWarning,
        )
    return variables


def order_of(variables: Variables, columns: Variables) -> np.ndarray | None:
    """Return the column of each variable, or None if they are in order."""
    return None if columns == variables else np.array(Schema(columns).positions(variables, "dims"))


def to_variables(x: Any, order: np.ndarray | None) -> Any:
    """Reorder the last axis from the columns to the copula's variables."""
    return x if order is None else x[..., order]


def to_columns(x: Any, order: np.ndarray | None) -> Any:
    """Invert `to_variables`."""
    return x if order is None else x[..., np.argsort(order)]
