"""Fuzz one of the readers with atheris, from our own samples: `python tools/fuzz.py tables OUT`.

It runs for ten minutes of processor time. An input that raises anything but `InputError`, or
that takes over ten seconds, is saved in OUT. Findings belong in tests/fixtures/fuzzed/.
"""

import hashlib
import os
import signal
import sys
import time
import traceback
import warnings
from collections.abc import Callable
from pathlib import Path

import atheris

OTHERS = ["api", "backend", "events", "learn", "methods", "storage"]

with atheris.instrument_imports(include=["gpuad"], exclude=[f"gpuad.{name}" for name in OTHERS]):
    from gpuad.core.errors import InputError
    from gpuad.io.formats import read_measurements
    from gpuad.io.options import Options
    from gpuad.io.topology import read_topology
    from gpuad.live.sources.batch import Known
    from gpuad.live.sources.tables import GrowingTable

FIXTURES = Path(__file__).parents[1] / "tests" / "fixtures"
SECONDS, PATIENCE_SECONDS, SAMPLE_BYTES = 600, 10, 1500
TABLES = "sta* row* num* date*.csv zabbix* units* grafana* counter* watch* stray*"


def read(path: Path) -> None:
    read_measurements(path, counters=path.stat().st_size % 5 == 0 or None)


def follow(path: Path) -> None:
    data = path.read_bytes()
    table = GrowingTable(Options(counters=len(data) % 5 == 0), Known())
    table.read(data[: len(data) // 2])
    table.read(data[len(data) // 2 :], final=True)


# Each reader, and the names of its samples.
TARGETS: dict[str, tuple[Callable[[Path], object], str]] = {
    "tables": (read, TABLES),
    "growing": (follow, TABLES),
    "series": (read, "prom* victoria* graphite* grafana*.json"),
    "influxdb": (read, "influx*"),
    "rrdtool": (read, "rrd* cacti* mrtg*"),
    "records": (read, "records* demand*"),
    "flows": (read, "nfdump* goflow2* pmacct* zeek* vpc* akvorado*"),
    "topology": (read_topology, "graphml* sndlib* repetita* links*"),
}


def main(name: str, folder: Path) -> None:
    reader, patterns = TARGETS[name]
    corpus, file, runs = folder / f"{name}-corpus", folder / f"{name}-input", 0
    seen: set[object] = set()
    corpus.mkdir(parents=True, exist_ok=True)
    for sample in (path for each in patterns.split() for path in FIXTURES.glob(f"*/{each}")):
        whole = sample.read_bytes()
        lines = whole[:SAMPLE_BYTES].rpartition(b"\n")[0] + b"\n"
        is_document = whole[:1] in b"[<" or len(lines) < 10 or len(whole) < 4 * SAMPLE_BYTES
        (corpus / sample.name).write_bytes(whole if is_document else lines)

    def give_up(*_: object) -> None:
        raise TimeoutError

    def attempt(data: bytes) -> None:
        nonlocal runs
        if time.process_time() - began > SECONDS:
            print(f"{name}: {runs:,} inputs, {len(seen)} findings", flush=True)
            os._exit(bool(seen))
        runs += 1
        file.write_bytes(data)
        signal.setitimer(signal.ITIMER_VIRTUAL, PATIENCE_SECONDS)
        try:
            reader(file)
        except Exception as error:
            hangs = isinstance(error.__cause__, TimeoutError)
            ours = [f for f in traceback.extract_tb(error.__traceback__) if "gpuad/" in f.filename]
            place = f"{type(error).__name__} at {Path(ours[-1].filename).name}:{ours[-1].lineno}"
            if (hangs or not isinstance(error, InputError)) and place not in seen:
                seen.add(place)
                saved = folder / f"{name}-{hashlib.sha1(data).hexdigest()[:8]}"
                saved.write_bytes(data)
                print(f"{saved.name}: {place}: {str(error)[:120]!r}", flush=True)

    began = time.process_time()
    warnings.simplefilter("ignore")
    signal.signal(signal.SIGVTALRM, give_up)
    flags = ["-max_len=6000", "-timeout=3600", f"-artifact_prefix={folder}/"]
    atheris.Setup([sys.argv[0], str(corpus), *flags], attempt)
    atheris.Fuzz()


if __name__ == "__main__":
    main(sys.argv[1], Path(sys.argv[2]))
