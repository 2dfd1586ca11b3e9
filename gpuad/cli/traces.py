"""`gpuad traces`."""

from pathlib import Path
from typing import Annotated

import typer

from gpuad.cli.output import print_message
from gpuad.datasets.building import BUILDERS, build_traces


def traces(
    downloads: Annotated[
        Path, typer.Argument(help=f"Has a folder for any of {', '.join(BUILDERS)}.")
    ],
    out: Annotated[Path, typer.Option(help="The folder to write to.")] = Path("traces"),
) -> None:
    """Build the files of gpuad evaluate from the public traces that you have downloaded."""
    for path in build_traces(downloads, out):
        print(path)
    print_message(f"Now set GPUAD_DATA={out.resolve()}")
