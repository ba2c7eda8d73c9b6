"""The arguments that several subcommands share."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

ProblemPath = Annotated[
    Path, Argument(metavar="PROBLEM", help="A problem's TOML file, or just its matrix.")
]
MaxLiars = Annotated[int | None, Option(help="How many sensors may lie. Overrides the file.")]
HalfLife = Annotated[
    str | None, Option(metavar="TIME", help="Forget old readings, e.g. 10m. Overrides the file.")
]
Tolerance = Annotated[
    float | None, Option(help="The standing offset an honest sensor may have. Overrides the file.")
]
Sigma = Annotated[
    float | None, Option(help="The standard deviation of one honest reading. Overrides the file.")
]
Json = Annotated[bool, Option("--json", help="Print JSON instead of tables.")]
