"""Turning the public traces, as their publishers give them, into the evaluation's files."""

import json
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gpuad.core.errors import InputError
from gpuad.io import read_topology, read_traffic_matrices
from gpuad.io.json_files import expecting
from gpuad.storage.atomic import replace_file

Files = Iterator[tuple[str, dict[str, Any] | pd.DataFrame]]

# TOTEM's GEANT files are dated from 1 January. SNDlib's release of them has the true dates.
GEANT_CLOCK_ERROR = pd.Timestamp("2005-05-04 15:30") - pd.Timestamp("2005-01-01 00:30")
# The machines of the Server Machine Dataset that the `smd` protocol scores.
SMD_MACHINES = "1-3 1-5 1-7 2-1 2-3 2-5 2-8 2-9 3-11 3-2 3-4 3-7 3-8"
CISCO_STEP = 10  # seconds
BGP_FIRST_DAYS = {
    "Code_Red_I": "2001-07-17",
    "Nimda": "2001-09-16",
    "Slammer": "2003-01-23",
    "Moscow_blackout": "2005-05-23",
    "WannaCrypt": "2017-05-10",
}
BGP_COLUMNS = [
    *("announcements", "withdrawals", "announced_prefixes", "withdrawn_prefixes", "mean_path"),
    *("max_path", "mean_unique_path", "duplicate_announcements", "implicit_withdrawals"),
    *("duplicate_withdrawals", "max_edit", "arrival_rate", "mean_edit"),
    *(f"max_path_{length}" for length in range(11, 21)),
    *(f"max_edit_{distance}" for distance in range(7, 17)),
    *("igp", "egp", "incomplete", "packet_size", "label"),
]


def build_traces(downloads: Path, out: Path) -> Iterator[Path]:
    """Write and yield the files for each folder in `downloads` that `BUILDERS` names."""
    present = [name for name in BUILDERS if (downloads / name).is_dir()]
    if not present:
        raise InputError(f"{downloads} has none of these folders: {', '.join(BUILDERS)}.")
    for name in present:
        with expecting(f"download of {name}", "See docs/evaluation.md for what it must hold"):
            for file, content in BUILDERS[name](downloads / name):
                (out / file).parent.mkdir(parents=True, exist_ok=True)
                with replace_file(out / file) as target:
                    if isinstance(content, dict):
                        np.savez_compressed(target, allow_pickle=False, **content)
                    else:
                        content.to_csv(target, index=False)
                yield out / file


def _find(folder: Path, *patterns: str) -> list[Path]:
    found = sorted(path for pattern in patterns for path in folder.rglob(pattern))
    if not found:
        raise InputError(f"{folder} has no {' or '.join(patterns)}.")
    return found


def _names(names: Any) -> np.ndarray:
    return np.array([str(name).replace(">", "->") for name in names])


def _matrices(flows: pd.DataFrame, nodes: list[str], step: str) -> dict[str, Any]:
    """Source-major, with pairs that are never listed at 0, and steps that are not at NaN."""
    flows = (
        flows.reindex(columns=[f"{a}>{b}" for a in nodes for b in nodes], fill_value=0)
        .mask(flows.isna().all(axis=1), axis=0)
        .asfreq(step)
    )
    return {
        "flows": flows.to_numpy(np.float32),
        "flow_names": _names(flows.columns),
        "timestamps": flows.index.to_numpy("datetime64[s]"),
        "step_seconds": np.int64(pd.Timedelta(step).total_seconds()),
        "node_names": np.array(nodes),
    }


def _abilene(folder: Path) -> Files:
    topology = read_topology(_find(folder, "topo-*.txt")[0])
    links = topology.links.sort_values(["source", "target"])
    arrays = _matrices(read_traffic_matrices(folder), sorted(set(links["source"])), "5min")
    routing = topology.routing(links.index).sparse.to_dense()
    routing = routing.set_axis(_names(routing.columns), axis=1).reindex(
        columns=arrays["flow_names"], fill_value=0
    )
    arrays |= {"routing": routing.to_numpy(np.float32), "link_names": _names(links.index)}
    yield "abilene.npz", arrays | {"link_weights": links["weight"].to_numpy(np.int64)}


def _geant(folder: Path) -> Files:
    links = read_topology(_find(folder, "topology-anonymised.xml")[0]).links
    ends = sorted(zip(links["source"].astype(int), links["target"].astype(int), strict=True))
    nodes = [str(node) for node in sorted({node for pair in ends for node in pair})]
    flows = read_traffic_matrices(folder).shift(freq=GEANT_CLOCK_ERROR)
    yield (
        "geant.npz",
        _matrices(flows, nodes, "15min") | {"link_names": _names(f"{a}>{b}" for a, b in ends)},
    )


def _smd(folder: Path) -> Files:
    for labels in _find(folder, *(f"test_label/machine-{n}.txt" for n in SMD_MACHINES.split())):
        metrics = np.loadtxt(labels.parents[1] / "test" / labels.name, np.float32, delimiter=",")
        yield f"smd/{labels.stem}.npz", {"metrics": metrics, "labels": np.loadtxt(labels) > 0}


def _nab(folder: Path) -> Files:
    listing = _find(folder, "combined_windows.json")[0]
    for name, windows in json.loads(listing.read_text()).items():
        if name.startswith("real") and "nyc_taxi" not in name:
            table = pd.read_csv(listing.parents[1] / "data" / name, index_col=0, parse_dates=True)
            labels = np.zeros(len(table), bool)
            for start, end in windows:
                labels |= (table.index >= start) & (table.index <= end)
            yield _recording(f"nab/{name.removesuffix('.csv').replace('/', '--')}", table, labels)


def _mscloud(folder: Path) -> Files:
    """Each group's series side by side. Some list a time twice."""
    described = _find(folder, "*.csv-metadata.json")
    for group in dict.fromkeys(path.parent for path in described):
        tables = {
            path.stem: pd.read_csv(path, index_col=0, parse_dates=True).groupby(level=0)
            for path in sorted(group.glob("*.csv"))
        }
        values = pd.DataFrame({name: rows["Value"].mean() for name, rows in tables.items()})
        labels = pd.DataFrame({name: rows["Label"].max() for name, rows in tables.items()})
        yield _recording(f"mscloud/{group.name}", values, (labels > 0).any(axis=1).to_numpy())


def _bgp(folder: Path) -> Files:
    """A row has the time of day in four columns, 37 features and a label. Some are missing."""
    for path in _find(folder, *(f"{name}.csv" for name in BGP_FIRST_DAYS)):
        rows = pd.read_csv(path, header=None, names=["", "hour", "minute", "second", *BGP_COLUMNS])
        minutes = 60 * rows["hour"] + rows["minute"]
        minutes += 24 * 60 * (minutes.diff() < 0).cumsum()
        times = pd.Timestamp(BGP_FIRST_DAYS[path.stem]) + pd.to_timedelta(minutes, "min")
        table = rows[BGP_COLUMNS].set_axis(times).asfreq("min")
        labels = (table.pop("label").ffill() > 0).to_numpy()
        # This feature is corrupt at the source.
        yield _recording(f"bgp/{path.stem}", table.drop(columns="arrival_rate"), labels)


def _cisco(folder: Path) -> Files:
    """Each router is polled at its own times, so all are averaged onto one grid."""
    listing = _find(folder, "configuration.json")[0]
    for name, run in json.loads(listing.read_text())["datasets"].items():
        starts = pd.read_csv(listing.parent / run["groundtruth"])["Start"].to_numpy()
        routers = []
        for node in run["nodes"]:
            table = pd.read_csv(listing.parent / run["directory"] / (node + run["filename"]))
            # The times are in seconds or a thousandth power of them, and the labels in seconds.
            times = table["time"] / 1000.0 ** round(np.log10(table["time"].max() / starts[0]) / 3)
            traffic = table.filter(regex="bytes-(received|sent)$").add_prefix(f"{node}:")
            routers.append(traffic.groupby(times // CISCO_STEP * CISCO_STEP).mean())
        table = pd.concat(routers, axis=1, join="inner")
        table = table.set_axis(pd.to_datetime(table.index, unit="s")).asfreq(f"{CISCO_STEP}s")
        since = table.index.to_numpy("datetime64[s]").astype(np.int64)[:, None] - starts
        labels = ((since >= 0) & (since <= run["eventEND"])).any(axis=1)
        yield _recording(f"cisco/run{name.rpartition('_')[2]}", table, labels)


def _nyc(folder: Path) -> Files:
    """Arrivals in each hour, in the zones of `neighbours.csv`."""
    pairs = pd.read_csv(_find(folder, "neighbours.csv")[0])[["zone", "neighbour"]].to_numpy()
    zones, ends = np.unique(pairs, return_inverse=True)
    adjacency, ends = np.zeros((len(zones), len(zones)), np.uint8), ends.reshape(-1, 2)
    adjacency[*ends.T] = adjacency[*ends.T[::-1]] = 1
    hours = pd.date_range("2018-01-01", "2019-01-01", freq="h", inclusive="left")
    counts = pd.DataFrame(0, hours, zones)
    for month in range(1, 13):
        path = _find(folder, f"yellow_tripdata_2018-{month:02}.parquet")[0]
        trips = pd.read_parquet(path, columns=["tpep_dropoff_datetime", "DOLocationID"])
        arrivals = trips.groupby([trips.iloc[:, 0].dt.floor("h"), "DOLocationID"]).size()
        counts += arrivals.unstack(fill_value=0).reindex(hours, columns=zones, fill_value=0)
    events = pd.read_csv(_find(folder, "events.csv")[0], dtype={"zones": str})
    place = {str(zone): str(index) for index, zone in enumerate(zones)}
    events = events[["date", "start_hour", "end_hour"]].assign(
        event=np.arange(len(events)) + 1,
        zone_indices=[" ".join(place[zone] for zone in each.split()) for each in events["zones"]],
    )
    yield "nyc_taxi_2018_events.csv", events
    yield (
        "nyc_taxi_2018.npz",
        {
            "counts": counts.to_numpy(np.float32),
            "timestamps": hours.to_numpy("datetime64[s]"),
            "adjacency": adjacency,
        },
    )


def _recording(name: str, table: pd.DataFrame, labels: np.ndarray) -> tuple[str, dict[str, Any]]:
    edges = np.flatnonzero(np.diff(labels, prepend=False, append=False)).reshape(-1, 2)
    return f"incidents/{name}.npz", {
        "values": table.to_numpy(np.float32),
        "names": _names(table.columns),
        "timestamps": table.index.to_numpy("datetime64[ms]"),
        "labels": labels,
        "incidents": edges - [0, 1],
    }


BUILDERS: dict[str, Callable[[Path], Files]] = {
    "abilene": _abilene,
    "geant": _geant,
    "smd": _smd,
    "nab": _nab,
    "mscloud": _mscloud,
    "bgp": _bgp,
    "cisco": _cisco,
    "nyc": _nyc,
}
