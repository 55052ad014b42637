"""The options that commands share. Nothing here is slow to import, so --help answers at once."""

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
SEVERAL += ("--baselines",)

_SUFFIXES = (".csv", ".tsv", ".xlsx", ".parquet", ".nc")

Values = list[str] | None


def _reading(text: str, *names: str) -> Any:
    return Option(*names, help=text, rich_help_panel="Reading the file", show_default=False)


File = Annotated[Path, Argument(help="A CSV, TSV, Excel or Parquet file.", show_default=False)]
Saved = Annotated[
    Path, Argument(help="A saved fit, or the folder that fit wrote.", show_default=False)
]
Prices = Annotated[bool, Option("--prices", help="The file holds prices: model their log returns.")]
Columns = Annotated[Values, Option(help="The columns to use. Default: all with numbers.")]
Last = Annotated[int | None, Option(min=1, help="Use only this many of the latest rows.")]
Missing = Annotated[str, Option(help="For empty cells: error, drop (their rows) or impute.")]
Margins = Annotated[
    Values,
    Option(
        help="ranks, garch, gjr, student, auto, ...: one, or one for each column. "
        "Default: garch with --prices, else ranks."
    ),
]
Families = Annotated[
    Values, Option(help="The pair families to try. Default: all that are parametric.")
]
Truncation = Annotated[int | None, Option(min=0, help="The number of trees. Default: all.")]
Dynamic = Annotated[bool, Option("--dynamic", help="Let the dependence follow the recent rows.")]
Weights = Annotated[Values, Option(help="equal, 0.5,0.3,0.2 or USD=0.5,GBP=0.5. Default: equal.")]
Level = Annotated[Values, Option(help="Confidence levels, such as 0.99.")]
Horizon = Annotated[int, Option(min=1, help="The number of steps over which losses add up.")]
Given = Annotated[
    Values,
    Option(help="A scenario for the next step: USD=-0.03, 'USD<-2%', or by quantile 'USD<q1%'."),
]
Draws = Annotated[int, Option(min=10, help="Draws in each chain.")]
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
Header = Annotated[int | None, _reading("The line of the column names; 0 for none.")]


def gathered(arguments: list[str]) -> list[str]:
    """Repeat an option before each further value that follows it, up to the name of a file."""
    result: list[str] = []
    option = None
    for argument in arguments:
        if argument.startswith("--") or argument in ("-n", "-h"):
            option = argument if argument in SEVERAL else None
        elif option and result[-1] != option:
            is_file = Path(argument[:200]).exists() or Path(argument).suffix.lower() in _SUFFIXES
            option = None if is_file else option
            result += [option] if option else []
        result.append(argument)
    return result
