"""A folder in which a backtest keeps each finished window."""

import dataclasses
import hashlib
import inspect
import json
import operator
from collections.abc import Mapping
from pathlib import Path
from typing import Any, cast

import numpy as np
import pandas as pd

from ...bivariate.family import Family
from ...bivariate.pair import PairCopula
from ...copulas.base import ParametricCopula, ParametricSpec
from ...margins.base import Marginal
from ...margins.garch.settings import Garch, settings_of
from ...margins.margin import Margin, marginal_of
from ...multivariate.copula import spec_of
from ...storage.files import PathLike, read_json, write_text
from ...vines.structure import Structure
from ...vines.vine import Vine

_FORMAT = {"format": "bayesvine checkpoint", "version": 1}


def fingerprint(value: Any) -> str:
    """Hash data or settings, alike in every process."""
    return hashlib.sha256(json.dumps(_plain(value)).encode()).hexdigest()


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return [value.shape, hashlib.sha256(np.asarray(value, float).tobytes()).hexdigest()]
    if isinstance(value, pd.Series | pd.DataFrame) and len(value) > 60:  # its repr leaves rows out
        return _plain([repr(value), pd.util.hash_pandas_object(value).to_numpy()])
    if isinstance(value, Mapping):
        return sorted([str(key), json.dumps(_plain(item))] for key, item in value.items())
    if isinstance(value, list | tuple):
        return list(map(_plain, value))
    if isinstance(value, set | frozenset):
        return sorted(map(str, value))
    if isinstance(value, Vine):
        return _plain([value.variables, value.parameter_names, dict(value.pairs)])
    if isinstance(value, ParametricCopula):
        spec = cast(ParametricSpec, spec_of(value))
        return _plain([spec.name, spec.arguments(value.parameters), value.parameters])
    if isinstance(value, PairCopula):
        return _plain(value.__reduce__()[1])
    if isinstance(value, Family):
        return _plain(
            [value.key, value.tables, getattr(value, "method", ""), getattr(value, "bandwidth", 0)]
        )
    if isinstance(value, Structure):
        return _plain([value.variables, value.edges])
    if isinstance(value, Margin):
        return _plain(marginal_of(value))
    if isinstance(value, Marginal):
        return _plain([value.name, value.state()])
    if isinstance(value, Garch):
        return _plain(settings_of(value))
    if dataclasses.is_dataclass(value):
        return _plain(vars(value))
    if inspect.isfunction(value):  # a prior: its code, its constants, and what it closes over
        constants = [c for c in value.__code__.co_consts if not inspect.iscode(c)]
        captured = [cell.cell_contents for cell in value.__closure__ or ()]
        return _plain([value.__qualname__, value.__code__.co_names, constants, captured])
    if hasattr(value, "owner") and hasattr(value, "type"):  # a PyMC distribution, or a part of it
        return _plain(
            [str(value.owner.op), value.owner.inputs]
            if value.owner
            else getattr(value, "data", None)
        )
    return repr(value)


def _close(kept: Any, probe: Any) -> bool:
    return kept is None or (
        np.shape(kept) == np.shape(probe) and np.allclose(kept, probe, rtol=1e-7, atol=1e-9)
    )


class Checkpoint:
    """The finished windows of one backtest, and of no other.

    ``identity`` holds hashes. ``probes`` holds numbers that show how the user's own code behaves;
    a folder of the first release has none.
    """

    def __init__(
        self, folder: PathLike, identity: dict[str, str], probes: dict[str, list[float]]
    ) -> None:
        self.folder = Path(folder).expanduser()
        self.folder.mkdir(parents=True, exist_ok=True)
        manifest = self.folder / "checkpoint.json"
        if not manifest.exists():
            if any(self.folder.glob("window-*.json")):
                raise ValueError(
                    f"The checkpoint {folder} has lost {manifest.name}. Use another folder."
                )
            write_text(manifest, json.dumps(_FORMAT | identity | probes))
        found = read_json(manifest)
        for name, value in (_FORMAT | identity | probes).items():
            same = _close if name in probes else operator.eq
            if not isinstance(found, dict) or not same(found.get(name), value):
                raise ValueError(
                    f"The checkpoint {folder} was made with other {name}. Use another folder, or "
                    "delete this one to start again."
                )

    def read(self, end: int) -> dict[str, Any] | None:
        """Return a window's results if they are there. Damaged ones are worked out again."""
        try:
            document = read_json(self.folder / f"window-{end}.json")
            intact = document["digest"] == fingerprint([end, document["results"]])
        except (OSError, ValueError, KeyError, TypeError):
            return None
        return document["results"] if intact else None

    def write(self, end: int, results: dict[str, Any]) -> None:
        """Keep a window's results."""
        document = {"digest": fingerprint([end, results]), "results": results}
        write_text(self.folder / f"window-{end}.json", json.dumps(document))
