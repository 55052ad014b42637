import csv
import json
import signal
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import pytest

import bayesvine as bv
from tests.cli.running import document, run

COMMAND = [sys.executable, "-m", "bayesvine"]
QUICK = ["--prices", "--families", "gaussian", "--margins", "ranks"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cli")
    prices = bv.datasets.load("fx").iloc[-301:, :3].set_axis(["=1+1", "GBP", "JPY"], axis=1)
    prices[::-1].to_csv(folder / "prices.csv", sep=";", decimal=",", date_format="%d.%m.%Y")
    (folder / "unclear.csv").write_text("Date,a,b\n01/02/2024,1,2\n02/02/2024,2,1\n")
    (folder / "zero.csv").write_text("a,b\n1,2\n0,1\n3,4\n")
    return folder


@pytest.fixture(scope="module")
def fitted(folder):
    options = "--weights", "GBP=0.7,JPY=0.3", "--draws", "20", "--out", "out"
    return document(folder, "fit", "prices.csv", *QUICK, *options)


def test_fit_gives_what_the_library_gives(folder, fitted):
    returns = bv.log_returns(bv.read_table(folder / "prices.csv"))
    expected = bv.Model(returns, "gaussian").mle().parameters
    np.testing.assert_allclose([row["mle"] for row in fitted["parameters"]], expected)
    var = fitted["risk"][0]
    assert var["lower"] < var["value"] < var["upper"]


def test_the_factor_copula_gives_what_the_library_gives(folder):
    options = "--prices", "--margins", "ranks", "--copula", "factor", "--draws", "30"
    found = document(folder, "fit", "prices.csv", *options, "--out", "factor")
    returns = bv.log_returns(bv.read_table(folder / "prices.csv"))
    expected = bv.Model(returns, bv.copulas.FactorStudent(variables=returns.columns)).mle()
    np.testing.assert_allclose([row["mle"] for row in found["parameters"]], expected.parameters)
    assert isinstance(bv.load(folder / "factor" / "fit.nc").copula, bv.copulas.FactorStudent)


def test_a_short_run_says_that_it_has_not_converged(folder, fitted):
    assert not fitted["converged"]
    assert any("Raise --draws" in text for text in fitted["warnings"])
    assert "Raise --draws" in (folder / "out" / "report.html").read_text("utf-8")


def test_risk_repeats_the_forecast_from_the_saved_fit(folder, fitted):
    printed = subprocess.check_output([*COMMAND, "risk", "out", "--json"], cwd=folder)
    assert json.loads(printed)["risk"] == fitted["risk"]


def test_a_mistake_ends_the_process_with_one_line(folder):
    done = subprocess.run([*COMMAND, "risk", "prices.csv"], cwd=folder, capture_output=True)
    assert (done.returncode, done.stdout, len(done.stderr.splitlines())) == (1, b"", 1)


def test_no_cell_is_a_formula(folder, fitted):
    drawn = run(folder, "simulate", "out", "-n", "5", "--given", "GBP=0.001").stdout
    rows = list(csv.reader(drawn.splitlines()))
    assert [row[1] for row in rows] == ["GBP", *["0.001"] * 5]
    rows += csv.reader((folder / "out" / "parameters.csv").read_text("utf-8").splitlines())
    assert rows[0][0] == "'=1+1"
    assert not any(cell.startswith("=") for row in rows for cell in row)


def test_results_are_replaced_only_when_asked(folder, fitted):
    (folder / "kept.csv").write_text("mine")
    assert "--force" in run(folder, "simulate", "out", "--out", "kept.csv").stderr
    assert (folder / "kept.csv").read_text() == "mine"
    run(folder, "simulate", "out", "--out", "kept.csv", "--force")
    assert pd.read_csv(folder / "kept.csv").shape == (1000, 3)


def test_an_average_of_vines(folder):
    options = "--prices", "--families", "gaussian,student", "--method", "average", "--out", "many"
    found = document(folder, "fit", "prices.csv", *options, "--draws", "200")
    assert sum(row["first_tree"] for row in found["first_trees"]) == pytest.approx(2)
    assert document(folder, "risk", "many")["risk"] == found["risk"]
    assert "Student copula" in (folder / "many" / "report.html").read_text("utf-8")


def test_text_is_kept_when_asked(tmp_path):
    birds = bv.datasets.load("penguins")[["species", "bill_depth_mm", "body_mass_g"]].dropna()
    birds.replace("Gentoo", "=<b>Gentoo").to_csv(tmp_path / "birds.csv", index=False)
    command = "fit", "birds.csv", "--method", "mle", "--families", "gaussian"
    found = document(tmp_path, *command, "--keep-text", "--out", "out")
    assert [own["weight"] * len(birds) for own in found["groups"]] == pytest.approx([151, 123, 68])
    assert "species==&lt;b&gt;Gentoo" in (tmp_path / "out" / "report.html").read_text("utf-8")
    rows = document(tmp_path, "simulate", "out", "--given", "species=Chinstrap")["rows"]
    assert {row[0] for row in rows} == {"Chinstrap"}
    assert np.mean([row[2] for row in rows]) == pytest.approx(3733, abs=4 * 384 / 1000**0.5)
    assert len(document(tmp_path, *command, "--classes", "2", "--out", "two")["groups"]) == 2


def test_backtest(folder):
    options = "--window", "250", "--refit", "25", "--level", "0.9", "--out", "back"
    summary = document(folder, "backtest", "prices.csv", *QUICK, *options)["summary"]
    assert [row["model"] for row in summary] == ["mle", "historical", "garch", "gaussian"]
    table = pd.read_csv(folder / "back" / "forecasts.csv")
    assert summary[0]["exceedances"] == (table["loss"] > table["VaR mle 0.9"]).sum()


def test_compare(folder):
    models = document(folder, "compare", "prices.csv", "--prices", "--margins", "ranks")["models"]
    assert len(models) == 7
    assert [row["bic"] for row in models] == sorted(row["bic"] for row in models)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("fit absent.csv --out new", "absent.csv does not exist"),
        ("fit prices.csv", "--out"),
        ("fit prices.csv --out out", "--force"),
        ("fit prices.csv --out new --columns GBP,EUR", "no column 'EUR'"),
        ("fit prices.csv --out new --weights 1,2", "2 weights for 3 columns"),
        ("fit prices.csv --out new --level 99", "level"),
        ("fit unclear.csv --out new", "--dayfirst or --monthfirst"),
        ("fit zero.csv --out new --prices", "Prices must be positive"),
        ("risk prices.csv", "damaged or is not"),
        ("fitt", "No such command"),
    ],
)
def test_a_mistake_is_one_line(folder, fitted, arguments, message):
    done = run(folder, *arguments.split())
    (line,) = done.stderr.splitlines()
    assert (done.returncode > 0, done.stdout, line[:6]) == (True, "", "Error:")
    assert message in line
    assert not (folder / "new").exists()


def test_help_imports_nothing_slow(folder):
    command = [sys.executable, "-X", "importtime", *COMMAND[1:], "fit", "--help"]
    done = subprocess.run(command, capture_output=True, encoding="utf-8", check=True)
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "typer" in imported
    assert not {"numpy", "pandas", "numba", "pymc"} & imported


@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
def test_ctrl_c_stops_a_long_run_and_leaves_nothing(folder):
    command = [*COMMAND, "fit", "prices.csv", *QUICK, "--draws", "1000000", "--out", "stopped"]
    with subprocess.Popen(command, cwd=folder, stderr=subprocess.PIPE, text=True) as process:
        try:
            next(line for line in process.stderr if line.startswith("Sampling"))
            time.sleep(0.2)
            process.send_signal(signal.SIGINT)
            assert (process.wait(60), process.stderr.read().strip()) == (130, "Stopped.")
        finally:
            process.kill()
    assert not (folder / "stopped").exists()


def test_a_daily_update_moves_a_dynamic_fit_on(tmp_path):
    prices = bv.datasets.load("fx").loc["2015":"2017", ["USD", "GBP"]]
    for name, rows in ("old", prices[:-6]), ("all", prices[:-3]), ("last", prices[-3:]):
        rows.to_csv(tmp_path / f"{name}.csv")
    bv.log_returns(prices)[-3:].to_csv(tmp_path / "returns.csv")
    options = "--prices", "--families", "gaussian", "--dynamic", "--method", "mle", "--out", "out"
    fitted = document(tmp_path, "fit", "old.csv", *options)
    assert "reaction" in [row["parameter"] for row in fitted["parameters"]]
    assert "Student DCC" in (tmp_path / "out" / "report.html").read_text("utf-8")
    moved = bv.load(tmp_path / "out" / "fit.nc").update(bv.log_returns(prices)[-6:])
    assert "3 new rows" in run(tmp_path, "risk", "out", "--update", "all.csv", "--save").stderr
    assert "Pass prices" in run(tmp_path, "risk", "out", "--update", "returns.csv").stderr
    found = document(tmp_path, "risk", "out", "--update", "last.csv")["risk"][0]["value"]
    assert found == pytest.approx(bv.risk.forecast(moved, seed=1, returns="log").var)
    assert found != fitted["risk"][0]["value"]


def test_a_file_for_each_asset_and_a_file_of_holdings(tmp_path):
    prices = bv.datasets.load("fx").loc["2018":"2019", ["USD", "GBP"]]
    prices.iloc[[40, -3], 1] = np.nan  # holidays
    for folder, rows in ("old", prices[:-5]), ("new", prices[-5:]):
        (tmp_path / folder).mkdir()
        for name, close in rows.items():
            bars = {"Open": 1.0, "Close": 2.0, "Adj Close": close.dropna()}
            pd.DataFrame(bars).to_csv(tmp_path / folder / f"{name}.csv")
    (tmp_path / "held.csv").write_text("currency,units\nUSD,50000\nGBP,20000\n")
    options = "--weights", "held.csv", "--method", "mle", "--currency", "EUR", "--out", "out"
    found = document(tmp_path, "fit", "old/USD.csv", "old/GBP.csv", *QUICK, *options)
    assert sum("Left out 1 row" in text for text in found["warnings"]) == 1

    known = prices[:-5].dropna()
    returns = bv.log_returns(known)
    returns.iloc[39] /= 2**0.5  # the move across the holiday
    fit = bv.Model(returns, "gaussian").mle()
    var = bv.risk.forecast(fit, holdings=[50_000, 20_000], prices=known, seed=1).var
    assert found["risk"][0]["value"] == pytest.approx(var)
    assert f"(EUR\u00a0{var:,.0f})" in (tmp_path / "out" / "report.html").read_text("utf-8")
    moved = run(tmp_path, "risk", "--update", "new/GBP.csv", "new/USD.csv", "out")
    assert "5 new rows" in moved.stderr


def test_inspect_prints_the_decisions_and_each_flag_overrides_its_own(folder):
    found = document(folder, "inspect", "prices.csv", "--columns", "GBP")
    made = {"sep": ";", "header": 1, "decimal": ",", "dayfirst": True, "columns": ["GBP"]}
    assert made.items() <= found["decisions"].items()
    assert (found["rows"], len(found["first_rows"])) == (301, 5)
    (folder / "turned.csv").write_text("case,u,v,w\na,1.5,2.5,3.5\nb,4.5,5.5,7.5\n")
    flags = "--transpose", "--header", "1", "--no-dates"
    assert document(folder, "inspect", "turned.csv", *flags)["decisions"]["transpose"]
    (folder / "parts.csv").write_text("y,m,a\n2020,1,1.5\n2020,7,2.5\n")
    found = document(folder, "inspect", "parts.csv", "--time", "y", "m")
    assert (found["decisions"]["dates"], found["decisions"]["columns"]) == (["y", "m"], ["a"])
