"""Find the one site in eight whose directly measured series has a dip."""

import numpy as np
import pandas as pd

import gpuad

rng = np.random.default_rng(0)
hours = pd.date_range("2026-03-02", periods=14 * 24, freq="h")
daily = 100 + 40 * np.sin(2 * np.pi * hours.hour.to_numpy() / 24)
sites = {
    f"site-{number}": pd.DataFrame(
        rng.normal(daily[:, None], 3, (len(hours), 3)), hours, ["web", "mail", "dns"]
    )
    for number in range(8)
}
sites["site-5"].loc["2026-03-10 09:00":"2026-03-10 11:00", "mail"] *= 0.5

results = gpuad.detect_many(sites.values())
events = pd.concat({name: result.events() for name, result in zip(sites, results, strict=True)})
print(events.nlargest(1, "score")[["start", "end", "series", "size"]])
