import base64
from html.parser import HTMLParser
from xml.etree import ElementTree

import bayesvine as bv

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
