"""Flow records of any dialect as a traffic matrix."""

import io
import math
from collections.abc import Sequence
from datetime import timedelta
from pathlib import Path

import pandas as pd

from gpuad.core.errors import InputError
from gpuad.io.decoding import find_encoding
from gpuad.io.files import naming, open_unzipped, seekable
from gpuad.io.head import Head
from gpuad.io.measurements.flows.akvorado import AKVORADO
from gpuad.io.measurements.flows.chunks import json_chunks, text_chunks
from gpuad.io.measurements.flows.goflow2 import GOFLOW2
from gpuad.io.measurements.flows.matrix import FlowMatrix
from gpuad.io.measurements.flows.nfdump import NFDUMP
from gpuad.io.measurements.flows.parser import DAY, Parser
from gpuad.io.measurements.flows.pmacct import PMACCT
from gpuad.io.measurements.flows.vpc import VPC
from gpuad.io.measurements.flows.zeek import ZEEK
from gpuad.io.options import Options, step_length
from gpuad.io.settling import Found, settle

DEFAULT_STEP = "5min"
# The first that recognises a file reads it.
DIALECTS = (NFDUMP, GOFLOW2, PMACCT, ZEEK, VPC, AKVORADO)


def recognise(head: Head) -> bool:
    return any(dialect.recognise(head) for dialect in DIALECTS)


def is_flow_records(head: bytes) -> bool:
    """Whether the first bytes of a file look like flow records."""
    return recognise(Head(Path(), head))


def read_flow_records(
    path: str | Path,
    *,
    step: str | timedelta = DEFAULT_STEP,
    keys: Sequence[str] | str | None = None,
    sampling_rate: float | None = None,
    timezone: str | None = None,
) -> pd.DataFrame:
    """Add flows up into bytes per second, with a column "source>destination" for each pair.

    `keys` names the two fields that make a pair: by default the addresses, or without them the
    router and BGP next hop, the AS numbers, or the interfaces. `sampling_rate` scales the records
    that state no rate of their own. `timezone` is the zone of times written without one, and of
    the result.
    """
    options = Options(step=step, keys=keys, sampling_rate=sampling_rate, timezone=timezone)
    with naming(path), seekable(Path(path)) as file:
        return settle(read(file, options), options, "")


def read(path: Path, options: Options) -> Found:
    step = step_length(options.step or DEFAULT_STEP) // pd.Timedelta(milliseconds=1)
    matrix, parser = _add_up(path, options, step)
    notices = list(parser.notices)
    # Records that are sums over bins cannot be divided among shorter steps.
    is_binned = (
        60_000 <= parser.bin <= DAY and matrix.latest_start > matrix.earliest_start + parser.bin
    )
    if is_binned and step % parser.bin:
        step = math.lcm(step, parser.bin)
        notices.append(
            f"The records are sums over {parser.bin / 1000:g} s, so the step is {step / 1000:g} s."
        )
        matrix, parser = _add_up(path, options, step)
    frame, repairs = matrix.rates()
    if options.timezone or parser.has_zone:
        frame = frame.tz_localize("UTC")
    description = f"Read flows of {parser.dialect.name}, by {' and '.join(parser.keys)}, in B/s."
    return Found(frame, "B/s", notices + parser.losses() + repairs, description, are_rates=True)


def _add_up(path: Path, options: Options, step: int) -> tuple[FlowMatrix, Parser]:
    head = Head.of(path, options.encoding)
    with open_unzipped(path) as raw:
        dialect = next((dialect for dialect in DIALECTS if dialect.recognise(head)), NFDUMP)
        matrix, parser = FlowMatrix(step), Parser(dialect, options)
        encoding = find_encoding(head.data, options.encoding, [])
        file = io.TextIOWrapper(raw, encoding, errors="replace")
        chunks = (
            json_chunks(file, parser.wants)
            if head.is_json
            else text_chunks(file, dialect, parser.wants)
        )
        for chunk in chunks:
            if len(flows := parser.flows(chunk)):
                matrix.add(flows)
    if not matrix.bytes_by_route:
        causes = " ".join(parser.losses()) or "Check its filter and time range."
        raise InputError(f"the export has no flows. {causes}")
    return matrix, parser
