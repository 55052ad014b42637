import base64
import re
from html.parser import HTMLParser
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import bayesvine as bv
from tests.io.specimens import FITS

SAVED = Path(__file__).parents[1] / "io" / "saved"
NAMES = ["<script>alert(1)</script>", '"><img src=x>', "$title & $x^$"]


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.text += data


def test_names_stay_text_and_nothing_is_fetched(returns, tmp_path):
    fit = bv.Model(returns.iloc[-200:, :3].set_axis(NAMES, axis=1), "gaussian").mle()
    bv.write_report(tmp_path / "r.html", fit, title=NAMES[0], notes=[NAMES[1]])
    page = Page(tmp_path / "r.html")
    assert all(name in page.text for name in NAMES)
    assert not {"script", "link", "iframe", "a"} & {tag for tag, _ in page.tags}
    sources = [attrs["src"].split(",") for tag, attrs in page.tags if tag == "img"]
    assert [kind for kind, _ in sources] == ["data:image/svg+xml;base64"] * 3
    trees = "".join(ElementTree.fromstring(base64.b64decode(sources[0][1])).itertext())
    assert all(name in trees for name in NAMES)


@pytest.fixture(scope="module")
def normal(returns):
    return bv.Model(returns.iloc[-600:, :2], "gaussian", margins="normal").mle()


def text_of(tmp_path, *arguments, **options):
    bv.write_report(tmp_path / "r.html", *arguments, **options)
    return Page(tmp_path / "r.html").text.replace("\u00a0", " ")


def test_the_answer_and_the_checks_come_first(posterior, tmp_path):
    forecast = bv.risk.forecast(posterior, seed=7, paths=20_000, draws=20, returns="log")
    options = {"notes": ["Two rows were left out."], "value": 2.5e6, "currency": "CHF"}
    text = text_of(tmp_path, posterior, forecast, **options)
    answer = f"loses more than {forecast.var:.2%} (CHF {2.5e6 * forecast.var:,.0f})."
    assert text.index(answer) < text.index("Two rows were left out.") < text.index("Dependence")
    assert re.search(r"Warn\s+Data\s+Two rows were left out.\s+What to do: ", text)
    assert re.search(rf"bayesvine {bv.__version__}\s+Seed\s+7\s", text)
    assert f"{forecast.var_interval[0]:.2%} to {forecast.var_interval[1]:.2%}" in text
    assert not re.search(r"\de-\d|\b[a-z]+_[a-z]+\b(?!=)|\bnan\b|:rho", text.partition("}\n\n")[2])


@pytest.mark.filterwarnings("ignore::bayesvine.ConvergenceWarning")
@pytest.mark.parametrize("names", [["a", "b"], NAMES[:2], ["it's: \\1", "b"]])
def test_warnings_name_parameters_in_words(names, tmp_path):
    u = pd.DataFrame(bv.PairCopula("gaussian", -0.6).simulate(200, seed=1), columns=names)
    models = [
        bv.Model(u, bv.Vine(bv.Structure.dvine(names), family), "uniform")
        for family in ("gaussian", "gumbel")
    ]
    short, bounded = models[0].sample(30, chains=2, seed=1), models[1].mle()
    both = bv.average({"one": short, "two": bounded}, {"one": 1, "two": 1})
    link = " and ".join(names)
    rho, theta = f"for “{link}: Correlation”, below", f"of “{link}: Strength (θ)” lies"
    for fit, expected in (short, [rho]), (bounded, [theta]), (both, [rho, theta]):
        text = text_of(tmp_path, fit, scores=False, notes=fit.warnings)
        assert all(text.count(words) == 1 for words in expected)
        assert not re.search(":rho|:theta", text)


@pytest.mark.parametrize(
    ("weights", "value", "whole", "money"),
    [
        ([0.5, 0.5], None, 1, 1e6),
        ([0.5, 0.3], 2e5, 1, 2e5),
        ([3e5, 1e5], None, 4e5, 1),
        ([3e5, 1e5], 8e5, 8e5, 1),
        ([3e5, -3e5], None, 6e5, 1),
    ],
)
def test_percent_and_money_follow_the_weights(normal, tmp_path, weights, value, whole, money):
    forecast = bv.risk.forecast(normal, weights, seed=1, paths=5000, returns="log")
    text = text_of(tmp_path, normal, forecast, value=value, scores=False)
    assert f"more than {forecast.var / whole:.2%} ({forecast.var * money:,.0f})." in text


def test_data_that_are_no_returns_keep_their_units(returns, tmp_path):
    fit = bv.Model(20 + 300 * returns.iloc[-200:, :2], "gaussian").mle()
    forecast = bv.risk.forecast(fit, seed=1, paths=5000, returns="linear")
    text = text_of(tmp_path, fit, forecast, scores=False)
    assert f"more than \u2212{-forecast.var:.3f}. If" in text
    assert re.search(r"Warn\s+Length of history", text)
    with pytest.raises(ValueError, match="value="):
        text_of(tmp_path, fit, forecast, value=100.0)


def test_checks_warn_only_where_the_model_is_wrong(tmp_path):
    noise = np.random.default_rng(0).normal(size=(1000, 2))
    text = text_of(tmp_path, bv.Model(noise, "gaussian", "normal").mle())
    assert "All 7 checks of the model pass." in text
    wrong = noise * np.repeat([0.3, 3.0] * 5, 100)[:, None]
    with pytest.warns(bv.ConvergenceWarning, match="far from the data"):
        fit = bv.Model(wrong, "gaussian", "normal").mle()
    text = text_of(tmp_path, fit)
    for name in "Calm and turbulent periods", "Shape of each column", "Prediction of held-out rows":
        assert re.search(rf"Warn\s+{name}\s+.*\s+What to do: ", text)


def held_out_scores(path):
    table = Page(path).text.split("Held-out rows\n")[1].replace("\u2212", "-")
    names = "This model", "Student (?:copula|vine)", "Independence"
    return [float(re.search(rf"{name}\n\s*(\S+)", table)[1]) for name in names]


@pytest.mark.parametrize("method", ["mle", "average_vines"])
def test_held_out_scores_are_near_the_truths(method, tmp_path):
    truth = bv.Vine.from_edges({(NAMES[0], v): bv.PairCopula("clayton", 3.0) for v in NAMES[1:]})
    fit = getattr(bv.Model(u := truth.simulate(2000, 1), ["clayton", "frank"], "uniform"), method)()
    bv.write_report(tmp_path / "r.html", fit)
    ours, student, none = held_out_scores(tmp_path / "r.html")
    logpdf = truth.logpdf(u)
    assert ours == pytest.approx(logpdf.mean(), abs=3 * logpdf.std() / 500**0.5)
    assert ours - 0.2 > student > none == 0
    page = Page(tmp_path / "r.html")
    assert "predicts clearly better than the next best, a Student copula" in page.text
    assert ("Average of vines" in page.text) == (method == "average_vines")
    assert "script" not in {tag for tag, _ in page.tags}


def test_held_out_scores_do_not_flatter_an_overfitted_vine(tmp_path):
    fit = bv.Model(np.random.default_rng(1).random((80, 10)), "gaussian").mle()
    bv.write_report(tmp_path / "r.html", fit)
    assert fit.loglik > 0 > held_out_scores(tmp_path / "r.html")[0]


@pytest.mark.parametrize("name", FITS)
def test_every_kind_of_fit_is_scored_or_says_why_not(name, tmp_path, monkeypatch):
    for drawn in "trees", "pairs", "intervals", "trace", "edges", "edge_tau":  # tested elsewhere
        monkeypatch.setattr(bv.plot, drawn, blank)
    text = text_of(tmp_path, bv.load(sorted(SAVED.glob(f"*/{name}.nc"))[-1]))
    if name in ("average", "varying", "regression", "classes"):
        assert "cross_validate" in text
    else:
        assert np.isfinite(held_out_scores(tmp_path / "r.html")).all()
        assert ("Student DCC" in text) == (name in ("dynamic", "halts", "factor"))


def blank(*_, **__):
    figure = Figure()
    figure.legend([], [])
    return figure
