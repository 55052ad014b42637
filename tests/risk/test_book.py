import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesvine as bv
from bayesvine.support.messages import collecting
from tests.helpers import within_error
from tests.risk import normal

LATEST = {"AAA": 10.0, "BBB": 20.0, "7203": 4.0, "USD": 0.8, "EURJPY": 160.0, "GBPUSD": 1.5}


@pytest.fixture
def read(tmp_path):
    def read(content, prices=LATEST, base="EUR"):
        (path := tmp_path / "book.csv").write_text(content, encoding="utf-8")
        with collecting() as said:
            return bv.risk.Book(path, prices, base), " ".join(said)

    return read


@pytest.mark.parametrize(
    ("content", "values"),
    [
        ("asset,quantity\nAAA,100\nBBB,-50\n", [1000, -1000]),
        ("Ticker,Side,Qty\nAAA,Long,100\nBBB,SHORT,50\n", [1000, -1000]),
        ("Ticker,L/S,Qty\nAAA,L,100\nBBB,S,-50\n", [1000, -1000]),
        ("Ticker,Stance,Qty\nAAA,long,100\nBBB,short,50\n", [1000, -1000]),
        ("Ticker,Quantity,Multiplier\nAAA,2,50\nBBB,-50,\n", [1000, -1000]),
        ("Ticker,Shares,Book Value,Dividend Amount\nAAA,100,7,1\nBBB,-50,8,2\n", [1000, -1000]),
        ("Ticker,Shares,Price,Market Value\nAAA,100,9.8,980\nBBB,-50,21,-1050\n", [1000, -1000]),
        ("Ticker,Position (EUR)\nAAA,1000\nBBB,-1000\n", [1000, -1000]),
        ("Ticker,Holdings\nAAA,€1000\nBBB,($1250)\n", [1000, -1000]),
        ("Currency,Ticker,Value\nUSD,AAA,1250\nJPY,BBB,-160000\n", [1000, -1000]),
        ("Ticker,Ccy,Value (EUR)\nAAA,USD,1000\nBBB,JPY,-1000\n", [1000, -1000]),
        ("asset,quantity,currency\nAAA,100,GBP\nBBB,100,GBp\n", [1200, 24]),
        ("asset,quantity,value,currency\nAAA,100,,EUR\nCash,,500,USD\n", [1000, 400]),
        ("asset,quantity,currency\nUSD,100,USD\nJPY,1600,\nEUR,5,\n", [80, 10, 5]),
        (
            "Date,Ticker,Shares\n2024-01-02,AAA,7\n2024-01-03,AAA,100\n2024-01-03,BBB,1\n",
            [1000, 20],
        ),
        ("Date,Ticker,Shares\n,,-\n45293,AAA,7\n45294,AAA,100\n", [1000]),
        ("Ticker,No. of shares,Day change\nAAA,100,0.1\n", [1000]),
        ("Purchase date,Ticker,Shares\n2020-01-02,AAA,7\n2024-01-03,AAA,3\n", [70, 30]),
        ("Date,AAA,BBB\n2024-01-02,1,2\n2024-01-03,300,-250\n", [300, -250]),
    ],
    ids=range(19),
)
def test_every_column_that_matters_is_used(read, content, values):
    book, said = read(content)
    assert (book.positions["value"].tolist(), said) == (pytest.approx(values), "")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("Ticker,Type,Quantity\nAAA,Stock,1\nAAA,Put,1\n", "'Type' describes an option"),
        ("Ticker,Strike,Quantity\nAAA,,1\nAAA,44,1\n", "'Strike' describes an option"),
        ("Ticker,Name,Quantity\nAAA,AAA Jun 44 Call,1\n", "'Name' describes an option"),
        ("Ticker,Quantity,Factor\nAAA,1,3\nBBB,1,5\n", "'Factor' could change the answer"),
        ("Ticker,Side,Quantity\nAAA,flat,1\nBBB,long,1\n", "'flat' on line 2, which is no side"),
        ("Ticker,Side,Quantity\nAAA,long,-1\n", "its size is negative"),
        ("Ticker,Value,Multiplier\nAAA,5,100\n", "only a quantity can be multiplied"),
        ("Ticker,Contracts\nAAA,5\n", "counts contracts"),
        ("Ticker,Value (000s)\nAAA,5\n", "is scaled"),
        ("Ticker,Shares,Value\nAAA,100,500\n", "'Value' contradicts 'Shares'"),
        ("Ticker,Shares,Price\nAAA,100,40\n", "'Price' contradicts 'Shares'"),
        ("Ticker,Currency,Value\nAAA,CHF,5\n", "no exchange rate"),
        ("Date,Ticker,Shares\n2020-01-02,AAA,7\n2024-01-03,BBB,3\n", "dates of purchases"),
        ("Ticker,Shares\nAAA,1\nZZZ,5\n", "'ZZZ' need prices"),
        ("Ticker,Shares\nAAA,\nBBB,5\n", "line 2, so that position has no size"),
    ],
    ids=range(15),
)
def test_or_it_is_refused_by_name(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


def test_currencies_are_not_added_up_without_a_base(read):
    with pytest.raises(ValueError, match="'Currency' holds the currencies 'JPY', 'USD'"):
        read("Ticker,Currency,Value\nAAA,USD,5\nBBB,JPY,5\n", base=None)


def test_a_future_adds_exposure_and_no_value(read):
    book, _ = read("asset,type,quantity,multiplier\nAAA,stock,100,1\nBBB,future,-2,50\n")
    assert (book.net_value, book.gross_exposure, len(book.positions)) == (1000, 3000, 2)


def test_a_halted_price_is_the_last_one_and_is_named():
    prices = normal.PRICES.copy()
    prices.iloc[-2:, 0] = np.nan
    with pytest.warns(bv.DataWarning, match="no price of 'A'"):
        book = bv.risk.Book(normal.POSITIONS, prices[::-1], "EUR")
    assert (book.positions.loc["A", "price"], book.date) == (prices["A"].iloc[-3], prices.index[-1])


def test_a_foreign_position_carries_its_exchange_rate():
    rows = pd.DataFrame({"asset": ["C"], "value": [1e6], "currency": ["USD"]})
    sd, z = np.sqrt(normal.covariance()[2:, 2:].sum()), stats.norm.ppf(0.01)
    book = bv.risk.Book(rows, normal.PRICES, "EUR")
    found = bv.risk.forecast(normal.fit(), book, seed=1)
    assert book.net_value == pytest.approx(1e6 * normal.PRICES["USD"].iloc[-1])
    within_error(found.var, -book.net_value * np.expm1(z * sd), found.var_error)
    turned = {"USD": "EURUSD"}
    returns = normal.RETURNS.assign(USD=-normal.RETURNS["USD"]).rename(columns=turned)
    prices = normal.PRICES.assign(USD=1 / normal.PRICES["USD"]).rename(columns=turned)
    margins = list(normal.fit().margins.values())
    fit = bv.Model(returns, bv.copulas.Gaussian(variables=returns.columns), margins).mle()
    other = bv.risk.forecast(fit, bv.risk.Book(rows, prices, "EUR"), seed=1)
    within_error(other.var, found.var, np.hypot(found.var_error, other.var_error))
    with pytest.raises(ValueError, match="depends on 'EURUSD'"):
        bv.risk.forecast(normal.fit(), bv.risk.Book(rows, prices, "EUR"))


def test_a_payoff_of_the_simulated_prices():
    price = normal.PRICES["A"].iloc[-1]

    def covered(prices):
        puts = 1000 * np.maximum(0.99 * price - prices["A"], 0)
        return pd.DataFrame({"shares": 1000 * (prices["A"] - price), "put": puts})

    found = bv.risk.forecast(normal.fit(), pnl=covered, prices=normal.PRICES, seed=1)
    assert [found.var, found.es] == pytest.approx([10 * price] * 2)
    assert found.contributions["put"] < 0 < found.contributions["shares"]
    book = bv.risk.Book(normal.POSITIONS[:1], normal.PRICES)
    beside = bv.risk.forecast(normal.fit(), book, pnl=lambda p: covered(p)["put"], seed=1)
    assert (beside.var, list(beside.contributions.index)) == (
        pytest.approx(found.var),
        ["A", "pnl"],
    )
    for pnl, message in (lambda p: 1.0, "shape"), (lambda p: p["A"].where(p["A"] > price), "NaN"):
        with pytest.raises(ValueError, match=message):
            bv.risk.forecast(normal.fit(), pnl=pnl, prices=normal.PRICES)


def test_the_report_states_the_book_and_where_its_risk_is(tmp_path):
    book = normal.book()
    found = bv.risk.forecast(normal.fit(), book, seed=1, paths=5000, drift=False)
    bv.write_report(tmp_path / "r.html", normal.fit(), found, scores=False)
    text = (tmp_path / "r.html").read_text("utf-8").replace("\u00a0", " ")
    assert f"more than {found.var / book.net_value:.2%} (EUR {found.var:,.0f})" in text
    assert all(words in text for words in (f"EUR {book.gross_exposure:,.0f}", ">hedge<", ">Zero<"))
    assert f"{found.var / book.net_value:.2%} of the net value" in repr(found)
