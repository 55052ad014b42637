"""Where a file puts its names, fields and assets."""

import numpy as np
import pandas as pd
import pytest

from tests.io.vendors import BARS, DAYS, FILES, PLAIN, SECONDS, TIDY, dated, excel, same

ONE = BARS.xs("AAA", axis=1, level=1)[["Open", "High", "Low", "Close", "Volume"]]
LONG = BARS.stack(future_stack=True).reset_index()
COMPACT = dated(DAYS.strftime("%Y%m%d"), None)
BODY = PLAIN.to_csv(header=False)
PAGE = PLAIN.to_html().replace("<td>49.98", "<td><b>49.98</b><sup>1</sup>")
XML = "".join(
    "<Row>" + "".join(f"<Cell><Data>{cell}</Data></Cell>" for cell in line.split(",")) + "</Row>"
    for line in PLAIN.to_csv().split()
)
ASIDE = pd.concat([PLAIN[[name]].reset_index() for name in PLAIN], axis=1)
LAYOUTS = {
    "names and codes": "Name,AAA,BBB,CCC\nCode,9021,9022,9023\nCURRENCY,U$,U$,E\n" + BODY,
    "a title for each": "F1 RATES\nTitle,AAA,BBB,CCC\nUnits,%,%,%\nSeries ID,X1,X2,X3\n" + BODY,
    "units below": "Date,AAA,BBB,CCC\n,USD,EUR,JPY\n" + BODY,
    "a field below": ",AAA,BBB,CCC\nDate,YLD,YLD,YLD\n" + BODY,
    "numbers above": "Rows,60\nScale,1,1,1\nAs of,2024-03-26\n\n" + PLAIN.to_csv(),
    "counts of days below": "Scale,1,1,1\nID,a,b,c\n" + dated(SECONDS // 86_400 + 25_569, None),
    "a date below": PLAIN.to_csv() + "\nDownloaded,2024-03-26\n",
    "a second table": PLAIN.to_csv() + "\nVolumes\n" + (PLAIN * 7).to_csv(),
    "another header": PLAIN.to_csv() + "\nName,Mean,Sd\nAAA,1.5,2.5\n",
    "R with numbers and dates": PLAIN.reset_index().to_csv(sep=" ").lstrip(),
    "R twice": PLAIN.reset_index().set_axis(range(1, 61)).reset_index(names="X").to_csv(),
    "shuffled row numbers": PLAIN.reset_index().sample(frac=1, random_state=0).to_csv(),
    "dates along a row": PLAIN.T.to_csv(),
    "dates for each, side by side": ASIDE.to_csv(index=False),
    "tickers above their dates": "AAA,,BBB,,CCC,\n" + ASIDE.to_csv(index=False, header=False),
    "a date of settlement": PLAIN.assign(Settled=DAYS + pd.Timedelta(days=2)).to_csv(),
    "long, by ticker": TIDY.sort_values(["ticker", "Date"]).to_csv(index=False),
    "long, with a second name": TIDY.assign(name=TIDY.ticker + " Inc", no=TIDY.index % 3)[
        ["name", "no", *TIDY]
    ].to_csv(index=False),
    "a page": f"<!DOCTYPE html><script>'<table>'</script><table><tr><td>Prices</table>{PAGE}",
    "XML": f'<?xml version="1.0"?><Workbook><Worksheet ss:Name="a"><Table>{XML}</Table></Workbook>',
}


@pytest.mark.parametrize("form", LAYOUTS)
def test_layouts(read, form):
    same(read(LAYOUTS[form])[0], PLAIN)


def flat(form):
    return BARS.set_axis([form.format(*names) for names in BARS], axis=1).to_csv()


PANELS = {
    "fields above tickers, merged": excel(BARS),
    "tickers above fields": BARS.swaplevel(axis=1).sort_index(axis=1).to_csv(),
    "unnamed levels": BARS.rename_axis(index=None, columns=[None, None]).to_csv(),
    "in a page": BARS.to_html(),
    "Parquet": BARS.to_parquet(),
    "quantmod": flat("{1}.{0}"),
    "field first": flat("{0}_{1}"),
    "long": LONG.to_csv(index=False),
    "long in both": LONG.melt(["Date", "Ticker"]).to_csv(index=False),
    "long, each at its own close": LONG.assign(
        Date=LONG.Date.dt.tz_localize("UTC") + pd.to_timedelta(LONG.index % 3 * 5 + 6, "h")
    ).to_csv(index=False),
}


@pytest.mark.parametrize("form", PANELS)
def test_one_field_of_each_asset(read, form):
    same(read(PANELS[form], prices=True)[0], PLAIN)
    same(read(PANELS[form], field="open")[0], BARS["Open"])
    same(read(PANELS[form], prices=True, columns=["CCC", "AAA"])[0], PLAIN[["CCC", "AAA"]])
    assert "fields of one asset" in read(PANELS[form])[1]


def renamed(names):
    return ONE.set_axis(names.split(","), axis=1).to_csv()


@pytest.mark.parametrize(
    "content",
    [
        renamed("1. open,2. high,3. low,4. close,5. volume"),
        renamed("<OPEN>,<HIGH>,<LOW>,<CLOSE>,<VOL>"),
        renamed("Open,High,Low,Close/Last,Volume"),
        renamed("Erster,Hoch,Tief,Schlusskurs,Stuecke"),
        renamed("o,h,l,c,v"),
        ONE[["Low", "High", "Close", "Open"]][::-1].to_csv(header=False),
        ONE.assign(Close=1.0, adjClose=ONE.Close, adjOpen=2.0).to_csv(),
        ONE.assign(**{"Adj Close": np.nan, "Prev Close": 1.0}).to_csv(),
        ONE.rename(columns={"Close": "Price"}).assign(Volume=["1.2M", *range(59)]).to_csv(),
    ],
    ids=range(9),
)
def test_the_price_of_one_asset(read, content):
    same(read(content, prices=True)[0], PLAIN[["AAA"]])


def test_assets_that_are_named_like_fields_stay_assets(read):
    table = PLAIN.assign(D=PLAIN.AAA * 1.2).set_axis(["LOW", "OPEN", "C", "Gold Price"], axis=1)
    found, said = read(table.to_csv(), prices=True)
    same(found, table)
    assert not said
    same(read(ONE.to_csv(), prices=True, columns=["Open", "Low"])[0], ONE[["Open", "Low"]])


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (renamed("Open,High,Low,Bid,Ask").replace("49.94", "99"), {"prices": True}, "field="),
        (TIDY.drop(columns="ticker").to_csv(index=False), {}, "came before.*by="),
        (pd.concat([TIDY, TIDY[-1:]]).to_csv(index=False), {}, "line 182, a date that came"),
        (PLAIN.to_csv().replace("2024-01-02", "2024-01-0x"), {}, "line 2, which is not a date"),
        (PLAIN.to_csv().replace("2024-01-02", ""), {}, "line 2, which is not a date"),
        (COMPACT.replace("20240325", ""), {}, "line 2, which is not a date"),
        (COMPACT.replace("20240201", "20240231"), {}, "'20240231' on line 39, which is not a date"),
        (COMPACT.replace("20240201", "2024021"), {}, "'2024021' on line 39, which is not a date"),
        (PLAIN.to_csv(), {"timezone": "Mars"}, "Unknown timezone"),
        ("<html><body>Please log in</body></html>", {}, "no table"),
        (PAGE[:-40], {}, "no end"),
        ((FILES / "excel_formulas_uncached.xlsx").read_bytes(), {}, "'CCC in EUR' holds formulas"),
    ],
    ids=range(12),
)
def test_what_is_unclear_is_refused(read, content, options, message):
    with pytest.raises(ValueError, match=message):
        read(content, **options)
