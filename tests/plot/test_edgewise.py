import io

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import integrate, stats

import bayesvine as bv
from bayesvine.plot import chi_plot, k_plot, lambda_plot

PAIR = bv.PairCopula("clayton", 2.0)
U = PAIR.simulate(60, seed=1)


@pytest.fixture(autouse=True)
def _closed():
    yield
    plt.close("all")


def dots(ax):
    return np.asarray(ax.collections[0].get_offsets())


def line(ax, label):
    return next(own for own in ax.lines if own.get_label() == label).get_xydata().T


def test_each_chi_is_the_correlation_of_its_two_by_two_table():
    expected = []
    for k, row in enumerate(U):
        below = np.delete(U, k, axis=0) <= row
        if min(*below.sum(axis=0), *(~below).sum(axis=0)) > 1:
            f, g = below.mean(axis=0) - 0.5
            expected.append([4 * np.sign(f * g) * max(f * f, g * g), np.corrcoef(below.T)[0, 1]])
    assert dots(chi_plot(np.log(U))) == pytest.approx(np.array(expected))


def test_the_band_holds_95_percent_under_independence():
    rng, shares, ax = np.random.default_rng(1), [], plt.gca()
    for _ in range(60):
        chi_plot(rng.random((300, 2)), ax=ax)
        chis, limit = np.asarray(ax.collections[-1].get_offsets())[:, 1], ax.lines[0].get_ydata()[0]
        shares.append(np.mean(np.abs(chis) < limit))
    assert abs(np.mean(shares) - 0.95) < 4 * stats.sem(shares)


def test_the_kendall_plot_against_the_integral_that_defines_it():
    def expected(rank):
        law = stats.beta(rank, 61 - rank)
        return integrate.quad(lambda w: -w * np.log(w) * law.pdf(w - w * np.log(w)), 0, 1)[0]

    x, y = dots(k_plot(U)).T
    assert x[[0, 29, 59]] == pytest.approx([expected(k) for k in (1, 30, 60)], rel=1e-4)
    assert 4 * y.mean() - 1 == pytest.approx(stats.kendalltau(*U.T).statistic)


def test_the_model_is_drawn_with_claytons_closed_form():
    ax = lambda_plot(PAIR, PAIR.simulate(5000, seed=1))
    (v, model), (_, data) = line(ax, "Model"), line(ax, "Data")
    assert model == pytest.approx((v**3 - v) / 2, abs=3e-3)
    assert data == pytest.approx((v**3 - v) / 2, abs=2 / 5000**0.5)
    w, level = line(k_plot(PAIR, U), "Model")[:, 1:]
    assert level + (level - level**3) / 2 == pytest.approx(w - w * np.log(w), abs=3e-3)


@pytest.mark.parametrize("draw", [chi_plot, k_plot, lambda_plot])
def test_a_fit_shows_the_conditional_data_of_any_edge(draw, returns):
    x = returns.iloc[:200, :3].set_axis(["$a$", "b", r"$\c$"], axis=1)
    fit = bv.Model(x, bv.Vine(bv.Structure.dvine(x.columns), "frank")).mle()
    edge = (r"$\c$", "$a$", "b")
    own, bare = draw(fit, edge=edge), draw(fit.copula.edge_data(bv.pseudo_obs(x), edge))
    shown = (lambda ax: line(ax, "Data")) if draw is lambda_plot else dots
    assert shown(own) == pytest.approx(shown(bare))
    assert own.get_title() == r"\$\c\$,\$a\$|b"
    own.figure.savefig(io.BytesIO(), dpi=20)


def test_what_has_no_one_picture_is_refused(returns):
    x, vine = returns.iloc[:200, :2], bv.Vine(bv.Structure.dvine(3), PAIR)
    for arguments, message in [
        ((vine,), "holds no data"),
        ((vine, vine.simulate(20, seed=1)), "Name an edge"),
        ((returns,), "just two columns"),
        ((U[:5],), "10 rows or more"),
        ((bv.Model(x.round(3), "frank", discrete=list(x)).mle(),), "needs exact values"),
    ]:
        with pytest.raises(ValueError, match=message):
            k_plot(*arguments)
    with pytest.raises(TypeError, match="has no edges"):
        k_plot(bv.copulas.Gaussian(dim=2), U)
