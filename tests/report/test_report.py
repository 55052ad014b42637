import base64
import re
from html.parser import HTMLParser
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

import bayesvine as bv
from bayesvine.report.holdout import held_out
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


def test_the_answer_and_the_warnings_come_first(posterior, tmp_path):
    forecast = bv.risk.forecast(posterior, seed=1, paths=20_000, draws=20, returns="log")
    bv.write_report(tmp_path / "r.html", posterior, forecast, notes=["Two rows were left out."])
    text = Page(tmp_path / "r.html").text
    answer = f"1% chance that the portfolio loses more than {100 * forecast.var:.3g}%"
    assert text.index(answer) < text.index("Two rows were left out.") < text.index("Dependence")


def held_out_scores(path):
    table = Page(path).text.split("Held-out rows")[1]
    names = "this model", "Student (?:copula|vine)", "independence"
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
    assert "the best is this model, which leads Student copula clearly" in page.text
    assert ("Average of vines" in page.text) == (method == "average_vines")
    assert "script" not in {tag for tag, _ in page.tags}


def test_held_out_scores_do_not_flatter_an_overfitted_vine(tmp_path):
    fit = bv.Model(np.random.default_rng(1).random((80, 10)), "gaussian").mle()
    bv.write_report(tmp_path / "r.html", fit)
    assert fit.loglik > 0 > held_out_scores(tmp_path / "r.html")[0]


@pytest.mark.parametrize("name", FITS)
def test_every_kind_of_fit_is_scored_or_says_why_not(name):
    blocks = held_out(bv.load(sorted(SAVED.glob(f"*/{name}.nc"))[-1]))
    if name in ("average", "varying"):
        assert "cross_validate" in blocks[0]
    else:
        assert np.isfinite(blocks[1]["score"]).sum() == 3 + (name == "dynamic")
