"""Real data to try things on."""

from importlib.resources import files

import pandas as pd

from ..support.checks import check_choice

__all__ = ["load"]

_SOURCES = {
    "fx": "Euro foreign exchange reference rates of the European Central Bank, inverted.",
    "penguins": (
        "Palmer penguins (CC0), collected by Kristen Gorman and the Palmer Station LTER, and "
        "packaged by Allison Horst, Alison Hill and Kristen Gorman."
    ),
}


def load(name: str) -> pd.DataFrame:
    """Load a bundled data set.

    Parameters
    ----------
    name : {"fx", "penguins"}
        ``"fx"`` is the price in euros of one unit of each of twelve currencies, on every business
        day since 2005, oldest first. The European Central Bank publishes the reciprocal, units per
        euro; as prices, a positive return is a gain for someone who holds the currency.
        ``"penguins"`` is 344 penguins of three species, with a few missing cells.

    Returns
    -------
    DataFrame
        A fresh copy. ``attrs["source"]`` holds the credit.
    """
    with (files(__name__) / f"{check_choice(name, 'data set', _SOURCES)}.csv").open("rb") as file:
        if name == "fx":
            table = 1 / pd.read_csv(file, index_col="date", parse_dates=True)
        else:
            table = pd.read_csv(file)
    table.attrs["source"] = _SOURCES[name]
    return table
