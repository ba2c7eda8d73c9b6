"""The arguments that several subcommands share."""

from pathlib import Path
from typing import Annotated

from typer import Argument, BadParameter, Option


def _number_or_learn(text: str) -> float | str:
    try:
        return text if text == "learn" else float(text)
    except ValueError:
        raise BadParameter(f'{text!r} is neither a number nor "learn".') from None


ProblemPath = Annotated[
    Path, Argument(metavar="PROBLEM", help="A problem's TOML file, or just its matrix.")
]
MaxLiars = Annotated[int | None, Option(help="How many sensors may lie. Overrides the file.")]
HalfLife = Annotated[
    str | None, Option(metavar="TIME", help="Forget old readings, e.g. 10m. Overrides the file.")
]
Tolerance = Annotated[
    str | None,  # or, once parsed, a float: Typer takes no unions
    Option(
        metavar="SIZE",
        parser=_number_or_learn,
        help='The standing offset an honest sensor may have, or "learn". Overrides the file.',
    ),
]
MaxFaults = Annotated[
    str | None,
    Option(metavar="N", help="How many may be set aside in all, e.g. 5%. Overrides the file."),
]
Window = Annotated[
    str | None,
    Option(metavar="TIME", help="Compare sensors over this long, e.g. 1m. Overrides the file."),
]
Sigma = Annotated[
    float | None, Option(help="The standard deviation of one honest reading. Overrides the file.")
]
Json = Annotated[bool, Option("--json", help="Print JSON instead of tables.")]
