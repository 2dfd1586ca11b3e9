"""`python -m scoreboard`: measure what has no checkpoint yet, then write the results page."""

from collections.abc import Collection
from pathlib import Path
from typing import Annotated

import typer

from gpuad.evaluation.protocols import PROTOCOLS

from . import page, running, speed
from .checkpoints import Checkpoints
from .entrants import ENTRANTS
from .jobs import fitted_jobs, untuned_jobs

BENCH = Path(__file__).resolve().parents[1]


def main(
    method: Annotated[
        list[str] | None, typer.Option(help="Run only this method, in all its forms. Repeatable.")
    ] = None,
    protocol: Annotated[
        list[str] | None, typer.Option(help="Run only this protocol. Repeatable.")
    ] = None,
    tuned: Annotated[bool, typer.Option("--tuned", help="Also tune and train.")] = False,
    redo: Annotated[
        bool, typer.Option("--redo", help="First discard the checkpoints of what is to run.")
    ] = False,
    page_only: Annotated[bool, typer.Option("--page-only", help="Run nothing.")] = False,
    workers: Annotated[int, typer.Option(min=1, help="Processes, of one thread each.")] = 2,
    folder: Annotated[Path, typer.Option(help="Of the checkpoints.")] = BENCH / ".asv/accuracy",
    output: Path = BENCH.parent / "docs/results.md",
) -> None:
    """Measure accuracy, and write it with asv's latest speeds as one page."""
    _require_known("--method", method, dict.fromkeys(each.method for each in ENTRANTS.values()))
    _require_known("--protocol", protocol, PROTOCOLS)
    if redo and page_only:
        raise typer.BadParameter("--redo would discard what --page-only does not run again.")
    checkpoints = Checkpoints(folder)
    jobs = [
        job
        for job in untuned_jobs() + (fitted_jobs() if tuned else [])
        if (not method or ENTRANTS[job.entrant].method in method)
        and (not protocol or job.protocol in protocol)
    ]
    for job in jobs if redo else ():
        for number in job.scored:
            checkpoints.discard(job.entrant, job.protocol, number)
    if not page_only and (left := running.unfinished(jobs, checkpoints)):
        with running.local_workers(workers) as client:
            running.run(left, checkpoints, client)
    before = output.read_text() if output.exists() else ""
    output.write_text(page.render(before, checkpoints, speed.tables()))
    print(f"Wrote {output}.")


def _require_known(option: str, given: list[str] | None, known: Collection[str]) -> None:
    for name in set(given or ()) - set(known):
        raise typer.BadParameter(f"{option} {name} is unknown. Give one of {', '.join(known)}.")


if __name__ == "__main__":
    typer.run(main)
