"""Plain detectors of events, shown beside every method so that a figure can be judged."""

import numpy as np
import pandas as pd
from scipy.ndimage import median_filter, uniform_filter1d

from gpuad.evaluation.suites.matching import spans

COLUMNS = ["start", "end", "series", "size", "score", "alternatives"]
CLEAR_DEVIATIONS = 6
REWEIGHTINGS = 10


def plain_events(loads: pd.DataFrame, routing: pd.DataFrame | None) -> pd.DataFrame:
    """Subtract the usual day, share the rest among few flows, and keep what is clear and large.

    `loads` covers whole days, at even steps of an hour or less.
    """
    day = pd.Timedelta(days=1) // (loads.index[1] - loads.index[0])
    filled = loads.interpolate(limit_direction="both").to_numpy()
    residual = _less_usual_day(filled, day) * loads.notna().to_numpy()
    noise = (1.48 * np.median(np.abs(residual), axis=0)) ** 2 + 1e-12
    load = np.median(filled, axis=0)
    if routing is None:
        names, sizes, deviations = loads.columns, residual, np.sqrt(noise)
        large = np.maximum(load, 0.02 * load.sum())
    else:
        names, shares = routing.columns, routing.loc[loads.columns].to_numpy()
        sizes, deviations = _share_out(residual, shares, noise, day)
        quietest_link = np.where(shares > 0, load[:, None], np.inf).min(axis=0)
        large = 0.25 * np.maximum(quietest_link, np.median(load))
    least, rows = np.maximum(CLEAR_DEVIATIONS * deviations, large), []
    for flow in np.flatnonzero((np.abs(sizes) > least).any(axis=0)):
        for sign in (1, -1):
            for first, last in spans(sign * sizes[:, flow] > least[flow] / 2, day // 24):
                part = np.maximum(sign * sizes[first : last + 1, flow], 0)
                if (peak := part.max()) > least[flow]:
                    times, score = loads.index[[first, last]], peak**0.75 * part.sum() ** 0.25
                    rows.append((*times, [names[flow]], sign * peak, score, list[str]()))
    return pd.DataFrame(rows, columns=COLUMNS).sort_values("score", ascending=False)


def top_steps(values: pd.DataFrame) -> pd.DataFrame:
    """Alarm on the 1 % of steps whose series lie furthest from their medians."""
    distance = (values - values.median()).abs()
    scale = (1.4826 * distance.median()).where(distance.median() > 0, 1.25 * distance.mean())
    scores = (distance / scale).fillna(0).mean(axis=1).to_numpy()
    alarms = spans(scores > np.quantile(scores, 0.99), max(2, len(scores) // 200))
    rows = [(values.index[first], values.index[last]) for first, last in alarms]
    return pd.DataFrame(rows, columns=["start", "end"])


def _less_usual_day(loads: np.ndarray, day: int) -> np.ndarray:
    """The loads less their median day, scaled to the network's level, and less any slow drift."""
    profile = np.median(loads.reshape(-1, day, loads.shape[1]), axis=0)
    profile = uniform_filter1d(profile, day // 24 + 1, axis=0, mode="wrap")
    usual = np.tile(profile, (len(loads) // day, 1))
    level = np.median(loads / np.maximum(usual, 1e-9), axis=1)
    usual *= median_filter(level, day // 12 + 1, mode="nearest")[:, None]
    residual = pd.DataFrame(loads - usual)
    return (residual - residual.rolling(5 * day, center=True, min_periods=1).median()).to_numpy()


def _share_out(
    residual: np.ndarray, routing: np.ndarray, noise: np.ndarray, day: int
) -> tuple[np.ndarray, np.ndarray]:
    """Least squares whose flow variances grow where, and near where, a flow was found to move.

    Returns the flows' changes (T, flows), and each flow's standard error in calm traffic.
    """
    noise_per_flow = noise / np.maximum((routing**2).sum(axis=1), 1)
    calm = np.where(routing > 0, noise_per_flow[:, None], np.inf).min(axis=0)
    calm[~np.isfinite(calm)] = 1
    link_pairs = (routing[:, None] * routing).reshape(-1, routing.shape[1])
    link_noise = np.diag(0.04 * noise)
    variances = np.tile(calm, (len(residual), 1))
    for _ in range(REWEIGHTINGS):
        covariances = (variances @ link_pairs.T).reshape(-1, *link_noise.shape) + link_noise
        sizes = variances * (np.linalg.solve(covariances, residual[..., None])[..., 0] @ routing)
        nearby = uniform_filter1d(sizes**2, 5, axis=0)
        that_day = uniform_filter1d(np.minimum(sizes**2, 1e4 * calm), day, axis=0)
        variances = calm + 0.6 * sizes**2 + 0.3 * nearby + 0.1 * that_day
    covariance = (routing * calm) @ routing.T + link_noise
    precisions = np.einsum("lf,lf->f", routing, np.linalg.solve(covariance, routing))
    return sizes, 1 / np.sqrt(np.maximum(precisions, 1e-30))
