"""Fit many candidate copulas to one table, and rank them."""

from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from functools import partial
from typing import Any

import pandas as pd

from .. import copulas
from ..bivariate.pair import PairCopula
from ..compiler.scales import Scale
from ..copulas.base import ParametricCopula, title_of
from ..fits.fit import Fit, mixture_of
from ..inference.methods import fit_by
from ..numerics.random import Seed, draw_seed
from ..support.arviz_compat import pointwise_elpd
from ..support.checks import check_choice
from ..support.filters import keeping_filters
from ..support.messages import collecting, unused
from ..support.tasks import map_tasks
from ..tables.frames import Table, TableLike
from ..vines.selection.select import select
from ..vines.vine import Vine
from .rosenblatt import distances

_COLUMNS = ["loglik", "parameters", "bic", "ks", "aks", "l2"]


@keeping_filters
def contest(
    data: TableLike,
    candidates: Mapping[Any, Any] | Iterable[Any] | None = None,
    method: str = "mle",
    seed: Seed = 0,
    *,
    margins: Any = "ranks",
    sampler: Mapping[str, Any] | None = None,
    return_fits: bool = False,
    executor: Executor | None = None,
    progress: bool = True,
) -> Any:
    """Fit each candidate to the same data, and rank them by BIC.

    Parameters
    ----------
    data : DataFrame or array
        Rows by variables.
    candidates : mapping or sequence, optional
        Each is anything that `Model` takes as its ``copula``, or a function from the copula data to
        that. By default a selected vine, and the Gaussian, Student and Archimedean copulas.
    method : {"mle", "map", "posterior"}
        How each is fitted.
    seed : int or numpy.random.Generator
        The source of randomness for posteriors.
    margins : str, sequence or mapping
        As for `Model`. They are fitted once, before all the copulas.
    sampler : mapping, optional
        Arguments of `Model.sample`.
    return_fits : bool
        Whether to return the fits too, by name.
    executor : concurrent.futures.Executor, optional
        Where the fits run.
    progress : bool
        Whether to show progress.

    Returns
    -------
    table : DataFrame
        A row for each: ``loglik``, ``parameters``, ``bic``, the `distances` ``ks``, ``aks`` and
        ``l2``, for posteriors ``elpd_loo`` and ``elpd_se``, and a ``note`` with any warnings. One
        that failed has only its reason, in ``error``. Discrete columns leave no distances.
    fits : dict
        If ``return_fits``. They are fits to the copula data, unless a column is discrete.
    """
    from ..inference.model import Model, fitting_of

    check_choice(method, "method", ["mle", "map", "posterior"])
    if sampler and method != "posterior":
        unused("sampler", "unless method='posterior'")
    model = fitting_of(Model(data, "independence", margins, progress=progress)).model
    u = Table(model.scores(Scale.UNIFORM), model.columns)
    if candidates is None:
        families = "clayton", "gumbel", "frank", "joe"
        candidates = {
            "vine": None,
            "gaussian": copulas.Gaussian(variables=u.columns),
            "student": copulas.Student(variables=u.columns),
            **{family: copulas.Archimedean(family, variables=u.columns) for family in families},
        }
    if not isinstance(candidates, Mapping):
        listed = [candidates] if isinstance(candidates, str) else candidates
        candidates = {
            f"{k}: {_title(candidate)}": candidate for k, candidate in enumerate(listed, 1)
        }
    if not candidates:
        raise ValueError("There are no candidates. Pass some, or leave the argument out.")
    root_seed = draw_seed(seed)
    # Interval cells have no copula data of their own, so each candidate then takes the table.
    source = (u, "uniform") if model.data.exact else (Table.read(data), margins)
    task = partial(_enter, u, source, method, dict(sampler or {}), root_seed)
    results = map_tasks(task, list(candidates.values()), executor, "Fitting candidates", progress)
    rows, fits = zip(*results, strict=True)
    loo = ["elpd_loo", "elpd_se"] if method == "posterior" else []
    index, texts = pd.Index(list(candidates), name="model"), ["note", "error"]
    table = pd.DataFrame(rows, index, [*_COLUMNS, *loo, *texts])
    table[texts] = table[texts].astype(object).fillna("")
    table = table.sort_values("bic", kind="stable")
    if not return_fits:
        return table
    return table, {name: fit for name, fit in zip(candidates, fits, strict=True) if fit}


def _title(candidate: Any) -> str:
    plain = str(candidate) if isinstance(candidate, str | list | dict) else "vine"
    return (
        title_of(candidate)
        if isinstance(candidate, ParametricCopula)
        else getattr(candidate, "__name__", plain)
    )


def _enter(
    u: Table,
    source: tuple[Table, Any],
    method: str,
    sampler: dict[str, Any],
    seed: int,
    candidate: Any,
) -> tuple[dict[str, Any], Fit | None]:
    from ..inference.model import Model

    try:
        with collecting() as warnings:
            frame = pd.DataFrame(u.values, columns=list(u.columns))
            copula = candidate(frame) if callable(candidate) else candidate
            model = Model(
                frame if source[1] == "uniform" else source[0], copula, source[1], progress=False
            )
            fit, row = fit_by(model, method, seed, posterior=sampler | {"threads": 1}), {}
            if method == "posterior":
                elpd = pointwise_elpd(fit.loo())
                row = {"elpd_loo": elpd.sum(), "elpd_se": elpd.std() * len(elpd) ** 0.5}
            row |= {
                "loglik": fit.loglik,
                "parameters": mixture_of(fit).effective_parameters,
                "bic": fit.bic,
            }
            if mixture_of(fit).model.data.exact:
                row |= distances(fit, frame).to_dict()
            return row | {"note": " ".join(warnings)}, fit
    except Exception as error:  # whatever one candidate does, the others are still wanted
        return {"error": str(error) or type(error).__name__}, None


def fischer_candidates(extended: bool = False) -> dict[str, Any]:
    """Return the 27 candidates of Fischer, Koeck, Schlueter and Weigert, for `contest`.

    The paper cites its three Morillas distortions without printing them, but its tables show what
    they are. Models 1 and 3 are two parametrisations of the geometric distortion, so they have one
    fit. Model 2 is a power, which maps the Clayton and the Gumbel family onto themselves, so it is
    the plain copula. The paper's BIC for it counts the idle parameter, and is higher by log(n).

    The nested copulas' trees and the D-vines' order come from the data.

    Parameters
    ----------
    extended : bool
        Whether to add four that are not in the paper, with the Poisson and the logarithmic
        distortion: ``"MO-CLA-poisson"`` and so on.

    Returns
    -------
    dict
        By the paper's abbreviations.

    References
    ----------
    Fischer, M., Köck, C., Schlüter, S. and Weigert, F. (2009). An empirical analysis of
    multivariate copula models. Quantitative Finance 9, 839-854.
    """
    plain = {"CLA": ("clayton", False), "GUM": ("gumbel", False), "roGUM": ("gumbel", True)}
    found = {
        name: partial(_made, copulas.Archimedean, f, survival=s) for name, (f, s) in plain.items()
    }
    found |= {"NORM": partial(_made, copulas.Gaussian), "T": partial(_made, copulas.Student)}
    for name, (family, survival) in (
        {"NORM": ("gaussian", False), "T": ("student", False)} | plain
    ).items():
        found[f"PC-{name}"] = partial(_dvine, PairCopula(family, rotation=180 * survival))
    for name, kind in {"KS(2)": "pairs", "aKS(2)": "augmented", "KSC": "full"}.items():
        found[name] = partial(_made, copulas.KoehlerSymanowski, kind)
    for name in "CLA", "GUM":
        found[f"HA-{name}"] = partial(copulas.Nested.from_data, family=plain[name][0])
        distorted = partial(_made, copulas.Morillas, plain[name][0])
        found[f"MO-{name}1"] = partial(distorted, "geometric")
        found[f"MO-{name}2"], found[f"MO-{name}3"] = found[name], found[f"MO-{name}1"]
        for distortion in ("poisson", "logarithmic") if extended else ():
            found[f"MO-{name}-{distortion}"] = partial(distorted, distortion)
    kinds = "GMLF", "GML2", "L1", "L2", "L3", "L4"
    return found | {kind: partial(_made, copulas.Liebscher, kind) for kind in kinds}


def _made(kind: Any, *arguments: Any, **options: Any) -> Any:
    return kind(*arguments[:-1], **options, variables=arguments[-1].columns)


def _dvine(pair: PairCopula, u: pd.DataFrame) -> Vine:
    return Vine(select(u, "gaussian", "dvine", progress=False).structure, pair)
