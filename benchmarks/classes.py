"""Latent classes and imputation, beside scikit-learn's mixtures, boosting and imputer."""

from collections.abc import Iterator
from itertools import product

import numpy as np
import pandas as pd
from scipy import special, stats
from sklearn import datasets
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.mixture import GaussianMixture
from sklearn.model_selection import KFold, cross_val_score

import bayesvine as bv

from .common import fresh, mixed_vine, peak_megabytes, shared, timed


def tables() -> dict[str, pd.DataFrame]:
    """Return the six tables of the target, and four more. Four shaped the defaults."""
    # One day's humidity is recorded as 0, to which no margin of a positive column gives a density.
    bikes = pd.read_csv(shared("data/bike_days.csv")).query("hum > 0")
    return {
        "penguins": bv.datasets.load("penguins").iloc[:, 2:6].dropna(),
        "breast cancer": datasets.load_breast_cancer(as_frame=True).data.iloc[:, :10],
        "uranium": pd.read_csv(shared("data/uranium.csv")),
        "wine": datasets.load_wine(as_frame=True).data,
        "bike_days": bikes[["temp", "hum", "windspeed", "casual", "registered"]],
        "power_plant": pd.read_csv(shared("data/power_plant.csv")),
        "iris": datasets.load_iris(as_frame=True).data,
        "diabetes": datasets.load_diabetes(as_frame=True).frame.drop(columns=["sex", "s4"]),
        "claims": pd.read_csv(shared("data/loss.csv"))[["loss", "alae"]],
        "oil stocks": pd.read_csv(shared("data/finData.csv")),
    }


def splits(table: pd.DataFrame, count: int = 3) -> Iterator[tuple[pd.DataFrame, pd.DataFrame]]:
    """Yield rows to train on and rows to score, with their ties spread and their sds 1."""
    rng, columns = np.random.default_rng(0), {}
    for name, x in table.items():
        values = np.unique(x)
        width = np.median(np.diff(values)) * x.duplicated(keep=False)
        columns[name] = (
            np.abs(x + width * rng.uniform(-0.5, 0.5, len(x)))
            if x.min() >= 0
            else x + width * rng.uniform(-0.5, 0.5, len(x))
        )
    spread = pd.DataFrame(columns)
    for _ in range(count):
        rows = (spread / spread.std()).iloc[rng.permutation(len(table))[:2000]]
        size = min(int(0.7 * len(rows)), 1000)
        yield rows[:size], rows[size:]


def _mixtures(train: np.ndarray, test: np.ndarray) -> np.ndarray:
    settings = [
        {"n_components": k, "covariance_type": kind, "reg_covar": floor}
        for k, (kind, floor) in product(
            (1, 2, 3, 4, 6, 8), (("full", 1e-4), ("full", 0.01), ("full", 0.1), ("tied", 1e-4))
        )
    ]
    folds = KFold(3, shuffle=True, random_state=0)
    scores = [
        cross_val_score(GaussianMixture(**own, random_state=0), train, cv=folds).mean()
        for own in settings
    ]
    best = product(np.argsort(scores)[-5:], range(4))
    return np.array(
        [
            GaussianMixture(**settings[k], random_state=seed).fit(train).score_samples(test)
            for k, seed in best
        ]
    )


def pooled_mixtures(train: pd.DataFrame, test: pd.DataFrame) -> np.ndarray:
    """Score rows under the five best settings, with four seeds each, on both scales."""
    margins = {name: bv.margins.fit(x, "kernel") for name, x in train.items()}
    old, new = (
        special.ndtri(np.clip([own.cdf(rows[k]) for k, own in margins.items()], 1e-12, 1 - 1e-12)).T
        for rows in (train, test)
    )
    slopes = sum(own.logpdf(test[k]) for k, own in margins.items()) - stats.norm.logpdf(new).sum(
        axis=1
    )
    each = np.vstack([_mixtures(train.to_numpy(), test.to_numpy()), _mixtures(old, new) + slopes])
    return special.logsumexp(each, axis=0, b=1 / len(each))


def _average(train: pd.DataFrame, classes: int | str = "auto") -> bv.Estimate:
    return bv.Model(train, classes=classes, progress=False).average_vines(seed=1)


def class_scores() -> pd.DataFrame:
    """The mean held-out log-density of classes="auto" and of pooled Gaussian mixtures."""
    rows = {}
    for name, table in tables().items():
        each = []
        for train, test in splits(table):
            seconds, fit = timed(lambda: _average(train))  # noqa: B023
            ours, theirs = fit.log_score(test).mean(), pooled_mixtures(train, test).mean()
            each.append([ours, theirs, ours - theirs, seconds, fit.converged])
        rows[name] = np.mean(each, axis=0)
    return pd.DataFrame(rows, ["classes", "mixtures", "gain", "seconds", "converged"]).T


def no_groups() -> pd.DataFrame:
    """What classes="auto" loses against one class, on 600 rows of one vine."""
    copulas = {"mixed vine": mixed_vine(), "student": bv.copulas.Student(0.5, 4, dim=5)}
    copulas["clayton"] = bv.copulas.Archimedean("clayton", 2.0, dim=3)
    rows = {}
    for (name, copula), margin, seed in product(
        copulas.items(), (stats.norm(), stats.gamma(2)), (1, 2, 3)
    ):
        x = margin.ppf(np.asarray(copula.simulate(5600, seed=seed)))
        auto, one = (_average(pd.DataFrame(x[:600]), classes) for classes in ("auto", 1))
        loss = np.mean(one.log_score(x[600:]) - auto.log_score(x[600:]))
        rows[name, margin.dist.name, seed] = len(auto.groups), loss
    return pd.DataFrame(rows, ["classes", "loss"]).T


def _timed_fit(rows: int, method: str) -> list[float]:
    rng = np.random.default_rng(0)
    classes = rng.integers(4, size=rows)
    loadings, centres = rng.normal(0, 0.6, (4, 10, 3)), rng.normal(0, 1.5, (4, 10))
    x = np.einsum("ndk,nk->nd", loadings[classes], rng.normal(size=(rows, 3)))
    table = pd.DataFrame(x + centres[classes] + rng.gamma(3, 0.5, (rows, 10)))
    call = {"mle": lambda m: m.mle(), "average_vines": lambda m: m.average_vines(seed=1)}
    call["sample"] = lambda m: m.sample("auto", seed=1)
    seconds, fit = timed(lambda: call[method](bv.Model(table, classes="auto", progress=False)))
    return [seconds, peak_megabytes(), len(fit.groups), fit.converged]


def class_times() -> pd.DataFrame:
    """From ten columns in four classes to a fit, each in a new process."""
    cases = [(1000, "mle"), (1000, "sample"), *((n, "average_vines") for n in (1000, 4000, 16_000))]
    fresh(_timed_fit, 200, "average_vines")  # to fill the caches
    rows = {case: fresh(_timed_fit, *case) for case in cases}
    return pd.DataFrame(rows, ["seconds", "peak MB", "classes", "converged"], dtype=float).T


def class_predictions() -> pd.DataFrame:
    """The pinball loss at 0.05, 0.5 and 0.95 of one vine, of classes and of gradient boosting."""
    levels, found, every = np.array([0.05, 0.5, 0.95]), {}, tables()
    for name, y in (
        ("power_plant", "power"),
        ("bike_days", "registered"),
        ("penguins", "body_mass_g"),
    ):
        for k, (train, test) in enumerate(splits(every[name])):
            vines = {"one vine": None, "classes": "auto"}
            models = {
                own: bv.Model(train, response=y, classes=c, progress=False)
                for own, c in vines.items()
            }
            each = {
                own: model.mle().predict(y, test, levels).to_numpy()
                for own, model in models.items()
            }
            boosters = (
                HistGradientBoostingRegressor(loss="quantile", quantile=q, random_state=0)
                for q in levels
            )
            each["boosting"] = np.transpose(
                [
                    own.fit(train.drop(columns=y), train[y]).predict(test.drop(columns=y))
                    for own in boosters
                ]
            )
            errors = {own: test[[y]].to_numpy() - x for own, x in each.items()}
            found[name, k] = {
                own: np.maximum(levels * e, (levels - 1) * e).mean() for own, e in errors.items()
            }
    return pd.DataFrame(found).T.groupby(level=0).mean()


def _chained(table: pd.DataFrame, count: int) -> list[np.ndarray]:
    from sklearn.experimental import enable_iterative_imputer  # noqa: F401
    from sklearn.impute import IterativeImputer

    return [
        IterativeImputer(sample_posterior=True, random_state=k).fit_transform(table)
        for k in range(count)
    ]


def imputation_errors() -> pd.DataFrame:
    """The error of imputations' mean, and their CRPS, with a tenth of the cells hidden."""
    found, rng = {}, np.random.default_rng(0)
    for name in "penguins", "uranium", "bike_days", "power_plant":
        whole = next(splits(tables()[name]))[0]
        gaps = rng.random(whole.shape) < 0.1
        gappy, truth = whole.mask(gaps), whole.to_numpy()[gaps]
        each = {"IterativeImputer": _chained(gappy, 20)}
        for label, classes in ("one vine", None), ("classes", "auto"):
            model = bv.Model(gappy, classes=classes, missing="impute", progress=False)
            each[label] = model.mle().impute(seed=1)
        for label, completed in each.items():
            x = np.array(completed)[:, gaps]
            crps = np.abs(x - truth).mean() - np.abs(x - x[:, None]).mean() * 10 / 19
            found[name, label] = np.sqrt(np.mean((x.mean(axis=0) - truth) ** 2)), crps
    return pd.DataFrame(found, ["root mean square error", "CRPS"]).T.unstack()


def rubin(estimates: np.ndarray, variances: np.ndarray, rows: int) -> np.ndarray:
    """Return the ends of 90% intervals by Rubin's rules, with Barnard and Rubin's freedom."""
    between = (1 + 1 / len(estimates)) * estimates.var(axis=0, ddof=1)
    share = between / (total := variances.mean(axis=0) + between)
    freedom = 1 / (share**2 / (len(estimates) - 1) + 1 / ((rows - 2) * (1 - share)))
    return estimates.mean(axis=0) + np.outer([-1, 1], stats.t.ppf(0.95, freedom) * np.sqrt(total))


def imputation_coverage(count: int = 1500, rows: int = 300) -> pd.DataFrame:
    """How often Rubin's 90% intervals hold a mean and a slope, with half of a column missing."""
    found, truth = {}, np.array([0.0, 0.6])
    for label, margins in ("ranks", "ranks"), ("normal", "normal"):
        hits = []
        for seed in range(count):
            rng = np.random.default_rng(seed)
            x, y = rng.multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]], rows).T
            table = pd.DataFrame(
                {"x": x, "y": np.where(rng.random(rows) < special.expit(x), np.nan, y)}
            )
            fit = bv.Model(table, "gaussian", margins, missing="impute", progress=False).mle()
            ys = [own["y"] for own in fit.impute(seed=seed)]
            lines = [stats.linregress(x, own) for own in ys]
            estimates = [[own.mean(), line.slope] for own, line in zip(ys, lines, strict=True)]
            variances = [
                [own.var() / rows, line.stderr**2] for own, line in zip(ys, lines, strict=True)
            ]
            lower, upper = rubin(np.array(estimates), np.array(variances), rows)
            hits.append((lower <= truth) & (truth <= upper))
        found[label] = np.mean(hits, axis=0)
    return pd.DataFrame(found, ["mean", "slope"]).T


BENCHMARKS = (
    class_scores,
    no_groups,
    class_times,
    class_predictions,
    imputation_errors,
    imputation_coverage,
)
