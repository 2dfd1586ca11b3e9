"""The `gpuad` command."""

import sys
import warnings
from typing import Annotated

import typer

import gpuad
from gpuad.backend.devices import DeviceError
from gpuad.cli.demo import demo
from gpuad.cli.detect import detect
from gpuad.cli.doctor import doctor
from gpuad.cli.evaluate import evaluate
from gpuad.cli.fit import fit
from gpuad.cli.output import print_message
from gpuad.cli.traces import traces
from gpuad.cli.train import train
from gpuad.cli.watch import watch
from gpuad.core.errors import InputError, Notice

BAD_INPUT = 2
FAILED = 1
OUT_OF_MEMORY = (
    "error: ran out of memory. Split the input by time, give a longer --step, or bound the "
    "detection with --memory."
)

app = typer.Typer(
    help="Find which flow misbehaved, when and by how much.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
for command in (demo, detect, fit, watch, train, evaluate, traces, doctor):
    app.command()(command)


def _print_version(is_asked: bool) -> None:
    if is_asked:
        print(f"gpuad {gpuad.__version__}")
        raise typer.Exit


@app.callback()
def _common(
    version: Annotated[
        bool, typer.Option("--version", help="Print it.", callback=_print_version, is_eager=True)
    ] = False,
) -> None:
    pass


def main() -> None:
    """Run a command, showing errors that users can act on without a traceback."""
    with warnings.catch_warnings():
        warnings.simplefilter("once", Notice)
        warnings.showwarning = lambda message, *_: print_message(f"notice: {message}")
        try:
            app()
        except (InputError, DeviceError, ImportError, FloatingPointError) as error:
            print_message(f"error: {error}")
            sys.exit(BAD_INPUT if isinstance(error, InputError) else FAILED)
        except MemoryError:
            print_message(OUT_OF_MEMORY)
            sys.exit(FAILED)
