"""Public data sets whose anomalies are real, and were listed by the people who published them."""

import numpy as np
import pandas as pd

from gpuad.datasets.scenario import Scenario
from gpuad.datasets.traces import load_trace, trace_path

MINUTES_PER_DAY = 1440


def server_machine(number: int) -> Scenario:
    """A machine of the Server Machine Dataset (Su et al., KDD 2019). Labels are per step."""
    name = sorted(trace_path("smd").glob("machine-*.npz"))[number].name
    trace = load_trace(f"smd/{name}")
    return Scenario(trace["metrics"], None, MINUTES_PER_DAY, trace["labels"])


def taxi_arrivals() -> Scenario:
    """Hourly arrivals in 81 zones of New York, with Sofuoglu and Aviyente's 20 events.

    `anomalies` holds the number of each event in its cells. The list is not exhaustive.
    """
    trace = load_trace("nyc_taxi_2018.npz")
    events = pd.read_csv(trace_path("nyc_taxi_2018_events.csv"), dtype={"zone_indices": str})
    numbers = np.zeros(trace["counts"].shape, dtype=int)
    for event in events.itertuples():
        midnight = np.searchsorted(trace["timestamps"], np.datetime64(event.date))
        hours = slice(midnight + event.start_hour, midnight + event.end_hour + 1)
        numbers[hours, [int(zone) for zone in event.zone_indices.split()]] = event.event
    return Scenario(trace["counts"], None, (24, 7), numbers, trace["adjacency"], "trips")
