import io

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.text import Text

import bayesvine as bv
from tests.helpers import random_vine


@pytest.fixture(autouse=True)
def _closed():
    yield
    plt.close("all")


def texts(picture):
    picture.figure.savefig(io.BytesIO(), format="png", dpi=30)
    return [text.get_text() for text in picture.figure.findobj(Text)]


@pytest.mark.parametrize("dim", [3, 15])
def test_trees_show_every_edge_with_its_tau(dim):
    vine = random_vine(dim, dim)
    shown = [text.split("τ = ")[1] for text in texts(bv.plot.trees(vine, 2)) if "τ" in text]
    taus = [f"{pair.tau:.2f}" for edge, pair in vine.pairs.items() if edge.tree <= 2]
    assert sorted(shown) == sorted(taus)


def test_names_are_not_read_as_formulas():
    names = [r"$\bad{$", "US$ and A$", "c"]
    vine = bv.Vine(bv.Structure.dvine(names), bv.PairCopula("frank", 3.0))
    fit = bv.Model(vine.simulate(100, 1), vine, "uniform").mle()
    nested = bv.copulas.Nested("gumbel", (1.5, [names[0], (2.0, names[1:])]))
    pictures = bv.plot.trees(fit), bv.plot.pairs(fit), bv.plot.intervals(mle=fit)
    for picture in (*pictures, bv.plot.nested(nested)):
        assert any(r"US\$ and A\$" in text for text in texts(picture))


def test_long_names_leave_each_edge_its_own_label():
    vine = bv.Vine(bv.Structure.cvine([letter + "x" * 70 for letter in "abc"]), "frank")
    fit = bv.Model(vine.simulate(100, 1), vine, "uniform").mle()
    labels = [text.get_text() for text in bv.plot.intervals(mle=fit).axes[0].get_yticklabels()]
    assert [text.replace("x", "").replace("…", "") for text in labels] == ["a,b", "a,c", "b,c|a"]
    assert max(map(len, labels)) < 65


def test_pairs_show_normal_scores():
    u = (pair := bv.PairCopula("clayton", 2.0)).simulate(50, 1)
    points = bv.plot.pairs(pair, u).axes[0].collections[0].get_offsets()
    np.testing.assert_allclose(bv.margins.known("normal", loc=0, scale=1).cdf(points), u)


def test_intervals_mark_the_posterior_means(posterior):
    marked = [ax.lines[0].get_xdata() for ax in bv.plot.intervals(posterior=posterior).axes]
    np.testing.assert_allclose(np.sort(np.hstack(marked)), np.sort(posterior.draws.mean()))


@pytest.mark.parametrize("kind", ["trace", "ranks"])
def test_chains_are_titled(posterior, kind):
    names = posterior.parameter_names[:3]
    assert set(names) <= set(texts(getattr(bv.plot, kind)(posterior, names)))
    with pytest.raises(ValueError, match="Choose the parameters from"):
        getattr(bv.plot, kind)(posterior, ["other"])


def test_loss_marks_var_and_es(posterior):
    forecast = bv.risk.forecast(posterior, seed=1, paths=20_000, draws=20)
    ax = bv.plot.loss(forecast)
    assert [line.get_xdata()[0] for line in ax.lines] == [forecast.var, forecast.es]


def test_backtest_marks_the_exceedances(returns):
    data = returns.iloc[-400:, :2]
    result = bv.risk.backtest(data, level=0.9, window=300, refit=50, copula="frank", paths=1024)
    marked = bv.plot.backtest(result).lines[-1].get_ydata()
    np.testing.assert_array_equal(marked, result.losses[result.losses > result.var["mle", 0.9]])
    path = bv.plot.rolling(result).axes[0].lines[0].get_ydata()
    np.testing.assert_array_equal(path, result.parameters.iloc[:, 0])
