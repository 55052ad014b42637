"""The options that commands share. Nothing here is slow to import, so --help answers at once."""

import os
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

# Options that take several values, after commas or spaces, or by being repeated.
SEVERAL: tuple[str, ...] = (
    "--columns",
    "--margins",
    "--weights",
    "--families",
    "--level",
    "--given",
    "--method",
)
SEVERAL += ("--baselines", "--na-values", "--trades", "--fixed", "--time")

_SUFFIXES = (".csv", ".tsv", ".xlsx", ".xls", ".parquet", ".nc")

Values = list[str] | None


def _reading(text: str, *names: str) -> Any:
    return Option(*names, help=text, rich_help_panel="Reading the file", show_default=False)


Files = Annotated[
    list[Path],
    Argument(help="A CSV, TSV, Excel or Parquet file, or one for each asset.", show_default=False),
]
Saved = Annotated[
    Path, Argument(help="A saved fit, or the folder that fit wrote.", show_default=False)
]
Prices = Annotated[
    bool, Option("--prices", help="Take one price for each asset, and model its log returns.")
]
Columns = Annotated[Values, Option(help="The columns to use. Default: all with numbers.")]
Last = Annotated[int | None, Option(min=1, help="Use only this many of the latest rows.")]
Missing = Annotated[
    str | None,
    Option(
        help="For empty cells: error, drop (their rows) or impute. Default: error, but drop the "
        "days that only some of the joined series have."
    ),
]
Margins = Annotated[
    Values,
    Option(
        help="ranks, garch, gjr, student, auto, ...: one, or one for each column. "
        "Default: garch with --prices, else ranks."
    ),
]
Copula = Annotated[
    str, Option(help="vine, or factor: the factor Student copula, for 30 columns or more.")
]
Families = Annotated[
    Values, Option(help="The pair families to try. Default: all that are parametric.")
]
Truncation = Annotated[int | None, Option(min=0, help="The number of trees. Default: all.")]
Dynamic = Annotated[bool, Option("--dynamic", help="Let the dependence follow the recent rows.")]
Classes = Annotated[
    str | None,
    Option(help="A number of latent classes, or auto. Default: none.", show_default=False),
]
KeepText = Annotated[
    bool, Option("--keep-text", help="Model columns of text, as unordered categories.")
]
Weights = Annotated[
    Values,
    Option(help="equal, 0.5,0.3,0.2, USD=0.5,GBP=0.5, or a file of positions. Default: equal."),
]
Value = Annotated[
    float | None, Option(help="What the portfolio is worth, for the losses in money.")
]
Currency = Annotated[str, Option(help="The base currency, such as EUR.", show_default=False)]
Limit = Annotated[
    str | None, Option(help="An amount, or a share such as 2%. Above it the exit status is 3.")
]
ZeroDrift = Annotated[bool, Option("--zero-drift", help="Give each return a mean of 0.")]
MaxRise = Annotated[
    str | None,
    Option(help="The most that a short's price rises in a step, or inf. Default: 100% if needed."),
]
Level = Annotated[Values, Option(help="Confidence levels, such as 0.99.")]
Horizon = Annotated[int, Option(min=1, help="The number of steps over which losses add up.")]
Given = Annotated[
    Values,
    Option(help="A scenario for the next step: USD=-3%, 'USD<-2%', or by quantile 'USD<q1%'."),
]
Draws = Annotated[str, Option(help="Draws in each chain, or auto to run until they converge.")]
MaxDraws = Annotated[int | None, Option(min=10, help="Where auto gives up. Default: 5000.")]
MaxSeconds = Annotated[float | None, Option(help="When auto gives up. Default: never.")]
Chains = Annotated[int, Option(min=1, help="The number of chains.")]
Seed = Annotated[int, Option(min=0, help="The seed of the random numbers.")]
Workers = Annotated[int, Option(min=1, help="The number of processes.")]
Json = Annotated[bool, Option("--json", help="Print the result as JSON.")]
Force = Annotated[bool, Option("--force", "--overwrite", help="Replace earlier results.")]

Dayfirst = Annotated[
    bool | None, _reading("Whether 01/02/2024 is in February.", "--dayfirst/--monthfirst")
]
Dates = Annotated[
    bool, _reading("Whether a column of dates orders the rows.", "--dates/--no-dates")
]
Decimal = Annotated[str | None, _reading("The decimal mark: . or ,")]
Sep = Annotated[str | None, _reading("The character between fields.")]
Encoding = Annotated[str | None, _reading("The code page, such as cp1251.")]
Sheet = Annotated[str | None, _reading("The sheet of a workbook.")]
Header = Annotated[
    str | None, _reading("The line of the column names; 0 for none; or two, as 1,2.")
]
Transpose = Annotated[
    bool | None, _reading("Whether each row is a series.", "--transpose/--no-transpose")
]
Time = Annotated[Values, _reading("The columns of the time, from the date or year to the clock.")]
Field = Annotated[str | None, _reading("The field to take of each asset, such as Open.")]
By = Annotated[str | None, _reading("In a long table, the column that names the series.")]
NaValues = Annotated[Values, _reading("What stands for a missing value; none for no number.")]
Timezone = Annotated[str | None, _reading("The zone in which days are counted, such as UTC.")]


def is_file(text: str) -> bool:
    """Tell the name of a file from a value."""
    return os.path.exists(text) or Path(text).suffix.lower() in _SUFFIXES


def gathered(arguments: list[str]) -> list[str]:
    """Repeat an option before each further value that follows it, up to the name of a file."""
    result: list[str] = []
    option = None
    for argument in arguments:
        if argument.startswith("--") or argument in ("-n", "-h"):
            option = argument if argument in (*SEVERAL, "--update") else None
        elif option and result[-1] != option:
            if option == "--update":  # it takes files, up to the saved fit
                option = None if os.path.isdir(argument) or argument.endswith(".nc") else option
            elif is_file(argument):
                option = None
            result += [option] if option else []
        result.append(argument)
    return result
