import json
import multiprocessing
import os
import shutil
import signal
import threading
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesvine as bv
from bayesvine.risk.backtests import windows
from benchmarks.risk import garch_returns
from tests.helpers import short_run, within_error

OPTIONS = {"window": 300, "refit": 20, "paths": 2048, "copula": "frank", "progress": False}


@pytest.fixture(scope="module")
def data(returns):
    return returns.iloc[-420:, :3]


@pytest.fixture(scope="module")
def serial(data):
    return bv.risk.backtest(data, **OPTIONS)


def assert_same(a, b):
    for name in "var", "es", "parameters":
        pd.testing.assert_frame_equal(getattr(a, name), getattr(b, name), check_exact=True)


def test_the_coverage_tests():
    assert tuple(bv.risk.kupiec(5, 224, 0.99)) == pytest.approx(
        (2.544, 0.111), abs=5e-4
    )  # as rugarch prints
    assert bv.risk.kupiec(0, 100, 0.99).statistic == pytest.approx(-200 * np.log(0.99))
    assert [bv.risk.traffic_light(k) for k in (4, 5, 9, 10)] == [
        "green",
        "yellow",
        "yellow",
        "red",
    ]  # Basel's table
    hits = np.isin(range(200), [10, 11, 12, 90, 91, 150])
    expected = stats.chi2_contingency(
        pd.crosstab(hits[:-1], hits[1:]), correction=False, lambda_=0
    ).statistic
    test = bv.risk.christoffersen(hits, 0.95)
    assert [test.details["independence"].statistic, test.statistic] == pytest.approx(
        [expected, expected + bv.risk.kupiec(6, 200, 0.95).statistic]
    )
    assert bv.risk.quantile_loss([3.0, 0.0], 1.0, 0.9) == pytest.approx((0.9 * 2 + 0.1) / 2)


def test_the_shortfall_test_has_its_size_and_some_power():
    losses = np.random.default_rng(0).normal(size=(200, 1500))
    var = stats.norm.ppf(0.95)
    es = stats.norm.pdf(stats.norm.ppf(0.95)) / 0.05
    rejected = sum(bv.risk.shortfall_test(row, var, es, 400).pvalue < 0.05 for row in losses)
    assert stats.binomtest(rejected, 200, 0.05).pvalue > 1e-3
    assert bv.risk.shortfall_test(losses[0], var, 0.85 * es).pvalue < 0.01


@short_run
@pytest.mark.parametrize(
    "extra",
    [
        {"method": ["mle", "posterior"], "sampler": {"draws": 30, "tune": 30}},
        {"lags": 1, "margins": "ranks", "expanding": True},
    ],
)
def test_nothing_looks_ahead(returns, extra):
    data = returns.loc["2008":].iloc[:330, :3]  # a time in which volatility answers to news
    changed = data.copy()
    changed.iloc[315:] *= -4
    a, b = (bv.risk.backtest(x, **OPTIONS | extra).var for x in (data, changed))
    pd.testing.assert_frame_equal(a[:16], b[:16], check_exact=True)
    assert (a["mle"].iloc[16] != b["mle"].iloc[16]).all()  # the next day sees it, without a refit


def test_each_models_forecast_is_what_it_says(data, serial):
    losses, day = -data.mean(axis=1), 303
    assert serial.var["historical", 0.95].iloc[3] == pytest.approx(
        np.quantile(losses[3:day], 0.95, method="hazen")
    )
    alone = bv.margins.fit(-losses[:300], "garch")
    assert serial.var["garch", 0.99].iloc[0] == pytest.approx(-alone.quantile(0.01), rel=1e-4)
    fit = bv.Model(data[:300], "frank", "garch").mle()
    updated = bv.Model(data[:day], fit.copula, fit.margins).mle()
    assert serial.var["mle", 0.95].iloc[3] == pytest.approx(
        bv.risk.forecast(updated, level=0.95, seed=1).var, rel=0.03
    )
    assert serial.parameters["mle"].iloc[0].to_numpy() == pytest.approx(fit.parameters, abs=1e-4)
    assert serial.losses.to_numpy() == pytest.approx(losses[300:])


@short_run
def test_exceedances_match_the_level_on_simulated_data():
    result = bv.risk.backtest(
        garch_returns(4000, 1)[0],
        refit=500,
        paths=8192,
        copula=["student", "gumbel", "frank"],
        baselines=(),
    )
    assert result.summary()["kupiec"].min() > 1e-3
    assert result.summary()["days"].tolist() == [3000, 3000]


def kill_one_when_under_way(folder, find_pid):
    def watch():
        for _ in range(12_000):
            if any(folder.glob("window-*.json")):
                return os.kill(find_pid(), signal.SIGKILL)
            time.sleep(0.01)

    thread = threading.Thread(target=watch, daemon=True)
    thread.start()
    return thread


def test_a_process_pool_gives_the_same_numbers_even_if_a_worker_is_killed(data, serial, tmp_path):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        pid = pool.submit(os.getpid).result()
        assert_same(bv.risk.backtest(data, **OPTIONS, executor=pool), serial)
        killer = kill_one_when_under_way(tmp_path, lambda: pid)
        with pytest.warns(RuntimeWarning, match="executor lost"):
            assert_same(
                bv.risk.backtest(data, **OPTIONS, executor=pool, checkpoint=tmp_path), serial
            )
    killer.join()


@pytest.mark.filterwarnings("ignore::DeprecationWarning:distributed", "ignore::ResourceWarning")
def test_dask_gives_the_same_numbers_even_if_a_worker_is_killed(data, serial, tmp_path):
    from distributed import Client, LocalCluster

    local = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "local_directory": tmp_path / "dask",
        "silence_logs": 50,
    }
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster,
        Client(cluster) as client,
    ):
        pids = set(client.run(os.getpid).values())
        killer = kill_one_when_under_way(tmp_path, lambda: min(pids))
        assert_same(
            bv.risk.backtest(data, **OPTIONS, executor=client.get_executor(), checkpoint=tmp_path),
            serial,
        )
        killer.join()
        assert min(pids) not in client.run(os.getpid).values()
        few = {"window": 200, "step": 200, "copula": "gaussian"}
        alone, closed = bv.risk.rolling_fits(data, **few), client.get_executor()
        pd.testing.assert_frame_equal(bv.risk.rolling_fits(data, **few, executor=client), alone)
    with pytest.warns(RuntimeWarning, match="executor"):
        pd.testing.assert_frame_equal(bv.risk.rolling_fits(data, **few, executor=closed), alone)


def test_a_checkpoint_resumes_and_refuses_other_runs(data, serial, tmp_path, monkeypatch):
    run, done = windows.run_window, []

    def interrupted(plan, end):
        if end == 360 and end not in done:
            done.append(end)
            raise KeyboardInterrupt
        done.append(end)
        return run(plan, end)

    monkeypatch.setattr("bayesvine.risk.backtests.backtesting.run_window", interrupted)
    with pytest.raises(KeyboardInterrupt):
        bv.risk.backtest(data, **OPTIONS, checkpoint=tmp_path)
    (tmp_path / "window-320.json").write_text("{")
    assert_same(bv.risk.backtest(data, **OPTIONS, checkpoint=tmp_path), serial)
    assert done[4:] == [320, *range(360, 420, 20)]
    with pytest.raises(ValueError, match="made with other data"):
        bv.risk.backtest(data * 1.01, **OPTIONS, checkpoint=tmp_path)
    with pytest.raises(ValueError, match="made with other settings"):
        bv.risk.backtest(data, **OPTIONS | {"copula": "gaussian"}, checkpoint=tmp_path)


def test_a_checkpoint_of_the_first_release_resumes_under_the_new_sampler(tmp_path):
    folder = shutil.copytree(Path(__file__).parent / "released-checkpoint", tmp_path / "windows")
    kept = json.loads((folder / "window-60.json").read_text())
    (folder / "window-70.json").unlink()
    x = np.sin(np.arange(160.0) ** 2).reshape(80, 2).round(4)
    options = {"margins": "ranks", "copula": "gaussian", "baselines": "historical", "paths": 1024}
    with pytest.warns(bv.ConvergenceWarning, match="1 of 4 fits.*on 59"):  # as that window did
        result = bv.risk.backtest(
            x, window=60, refit=10, method="posterior", seed=1, checkpoint=folder, **options
        )
    assert repr(float(result.var["posterior"].iloc[0, 0])) in json.dumps(kept)
    assert result.var["posterior"].notna().all(axis=None)


def test_a_failed_window_is_reported():
    x = np.random.default_rng(0).normal(size=(90, 2))
    x[30:60, 1] = 0
    with pytest.warns(bv.ConvergenceWarning, match="1 of 4 fits failed.*Column 1 is constant"):
        result = bv.risk.backtest(
            x, window=30, refit=30, margins="normal", copula="frank", baselines="historical"
        )
    assert result.failures[["day", "model"]].to_numpy().tolist() == [[59, "mle"]]
    assert result.summary()["days"].tolist() == [30, 60] * 2
    assert "these windows failed" in repr(result)


def test_rolling_fits_follow_a_change():
    u = np.r_[
        bv.PairCopula("gaussian", 0.8).simulate(400, 1),
        bv.PairCopula("gaussian", -0.3).simulate(400, 2),
    ]
    paths = bv.risk.rolling_fits(u, 400, 200, copula="gaussian")
    assert list(paths.index) == [399, 599, 799]
    rho = np.array([0.8, -0.3])
    within_error(paths["0,1:rho"].iloc[[0, 2]], rho, (1 - rho**2) / 400**0.5, sigmas=3)


def test_jitter_is_seeded_and_stays_within_half_a_tick():
    prices = pd.DataFrame({"a": 100 + 0.05 * np.random.default_rng(0).integers(5, size=500)})
    moved = bv.risk.jitter(prices, seed=1)
    assert moved.equals(bv.risk.jitter(prices, seed=1))
    assert 0.024 < (moved - prices).abs().max().item() <= 0.025
    assert bv.log_returns(moved)["a"].is_unique


CENTRE = {"tau": 0.0}


def centred_prior(copula):
    return bv.priors.default(copula, tau=(CENTRE["tau"], 0.01))


def test_a_prior_that_reads_a_global_is_never_reused(monkeypatch, tmp_path):
    u = bv.PairCopula("gaussian", 0.7).simulate(60, seed=1)
    options = {"copula": "gaussian", "prior": centred_prior}
    for tau in 0.5, -0.5:
        monkeypatch.setitem(CENTRE, "tau", tau)
        rolled = bv.risk.rolling_fits(u, 60, 60, "map", **options, checkpoint=tmp_path / str(tau))
        assert rolled.iloc[0, 0] == pytest.approx(bv.Model(u, **options).map().parameters.item())
    resumed = bv.risk.rolling_fits(u, 60, 60, "map", **options, checkpoint=tmp_path / "-0.5")
    pd.testing.assert_frame_equal(resumed, rolled)
    with pytest.raises(ValueError, match="made with other prior"):
        bv.risk.rolling_fits(u, 60, 60, "map", **options, checkpoint=tmp_path / "0.5")


def test_a_crowded_gaussian_baseline_gives_no_advice_that_cannot_be_followed():
    x = np.random.default_rng(0).normal(0, 0.01, (45, 10))
    options = {"copula": {"truncation": 1}, "margins": "normal", "window": 40, "paths": 1024}
    with pytest.warns(UserWarning, match="warn"):
        result = bv.risk.backtest(x, baselines="gaussian", returns="log", **options)
    said = result.warnings.query("model == 'gaussian'")["message"]
    assert said.str.contains("45 correlations for 40 rows").any()
    assert not said.str.contains("truncat").any()
