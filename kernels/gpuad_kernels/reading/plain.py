"""The plain twin of `read_flows`: whole arrays, and the twins of the kernels that it fuses."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from gpuad_kernels import reading
from gpuad_kernels._arrays import namespace
from gpuad_kernels.fused.plain import raised
from gpuad_kernels.pursuit import Prior
from gpuad_kernels.pursuit.plain import pursue_flows
from gpuad_kernels.reading.records import Flows, Links, Noise, State, Steps, Terms
from gpuad_kernels.recursion.plain import CUT, accumulate, filter_drift, rate_spans
from gpuad_kernels.routes import by_rows

MOST = 3
TERMS = Terms(2, 1e-9, 4, 2, 5, 0.5, 0.9, 1e-30, 2, 0.5, 6, 2, 0.01, 2, 0.04, 4, 2.5, 1e-3)


def read_flows(
    steps: Steps, links: Links, flows: Flows, noises: list[Noise], routing: np.ndarray, fills: bool
) -> tuple[np.ndarray, ...]:
    """From a state of rest, with the `TERMS`, on the dense `routing`."""
    (lasting, sudden), terms, seen = noises, TERMS, ~np.isnan(steps.values)
    scale, relative_load = steps.scale[:, None], steps.relative_load[:, None]
    residual = np.nan_to_num(steps.values - steps.baseline) / links.usual / scale
    weights = steps.spread / links.usual / scale

    def pursue(rest: np.ndarray, changes: np.ndarray, noise: Noise, log_odds: np.ndarray) -> Any:
        rest, lost = rest * seen, steps.relative_load / steps.scale
        for row, gaps, known in zip(rest, ~seen & fills, changes, strict=True):
            block = _full(noise)[gaps]
            row[gaps] -= np.linalg.solve(block[:, gaps], block @ (row - known))
        prior = Prior(log_odds, noise.variances, flows.most_lost, lost, flows.log_rise_odds)
        return pursue_flows(rest, seen | fills, routing, np.linalg.inv(_full(noise)), prior, MOST)

    sizes = pursue(residual, 0 * residual, lasting, lasting.log_odds + 0 * scale)[0]
    squares = sizes**2 * lasting.precisions
    changes = sizes * squares / (squares + terms.drifting**2) @ routing.T
    calm = np.where(seen, (residual - changes) / weights, np.nan)
    drift = filter_drift(calm, links.persistence, links.sudden, terms.outlying)[0]
    clear = np.minimum(squares / terms.clear**2, 1)
    nearby = accumulate(clear, 0 * clear + terms.fading) - clear
    log_odds = np.log(np.exp(sudden.log_odds) + terms.next_odds * nearby)
    jumps = residual - drift * weights
    sizes, readings, log_ratios = pursue(jumps, changes, sudden, log_odds)

    deviations = readings * np.sqrt(lasting.precisions / sudden.precisions)
    deviations += drift * weights @ _full(lasting) @ routing / np.sqrt(lasting.precisions)
    shown = jumps[:, :, None] * np.sign(sizes)[:, None] > (
        terms.shown_share * routing * np.abs(sizes)[:, None]
    )
    sizes = sizes * (shown | (routing == 0) | ~seen[:, :, None]).all(axis=1)
    sizes *= scale * (np.sign(sizes) * deviations > terms.least_lasting)
    deviations *= flows.credit
    usual, least, factor = relative_load * flows.levels, terms.large_size, terms.large_factor
    large = (sizes > least) & (usual + sizes > factor * usual)
    large |= (-sizes > least) & (usual + sizes < usual / factor) & (usual > least)
    light = np.full((2, len(flows.levels)), terms.large_heaviness)
    rarity = rate_spans(deviations, flows.stretch, flows.heaviness)
    limit = np.where(sizes == 0, terms.passed_over, np.inf)
    significance = np.clip(raised(readings * large, light, light, rarity), -limit, limit)
    floor = terms.span_score * (np.abs(significance) > terms.span_significance)
    floor = floor + terms.least_share * np.abs(deviations)
    scores = np.maximum(np.sqrt(2 * np.logaddexp(log_ratios, 0)), floor)
    expected = np.maximum(steps.baseline + drift * steps.spread, links.floor) * links.typical
    return scores, sizes * terms.unit, significance, expected


def _full(noise: Noise) -> np.ndarray:
    return np.diag(noise.inverse[0]) if len(noise.inverse) == 1 else noise.inverse


def _read_in_two(steps: Any, links: Any, flows: Any, noises: Any, fills: bool) -> Any:
    links, flows, xp = Links(*links), Flows(*flows), namespace(steps[0])
    network = links, flows, Noise(*noises[0]), Noise(*noises[1])
    at_rest = xp.stack([0 * links.sudden, 1 - links.sudden])
    state = State(at_rest, 0 * flows.levels, xp.stack([0 * flows.levels] * 8))
    terms, found = Terms(*map(at_rest.dtype.type, TERMS)), []
    for rows, step in (slice(CUT), 0), (slice(CUT, None), CUT):
        part = Steps(*(each[rows] for each in steps))
        options: dict[str, Any] = {"step": step, "most": MOST, "fills": fills}
        found.append(reading.read_flows(part, network, terms, state, **options))
    return [xp.concatenate(parts) for parts in zip(*found, strict=True)]


def cases(dtype: Any, rng: np.random.Generator) -> Iterator[tuple[str, Any, tuple[Any, ...], Any]]:
    """Small inputs with the twin's answers."""
    count, link_count, flow_count = 20, 6, 8

    def draw(low: float, high: float, *shape: int) -> np.ndarray:
        return rng.uniform(low, high, shape).astype(dtype)

    routing = (rng.random((link_count, flow_count)) < 0.3) | np.eye(link_count, flow_count, 1, bool)
    routing[0, 0] = routing[-1, -1] = True
    routing = routing * draw(0.5, 1, *routing.shape)
    planted = rng.normal(0, 15, (count, flow_count)) * (rng.random((count, flow_count)) < 0.1)
    baseline, spread = draw(5, 9, count, link_count), draw(0.8, 1.2, count, link_count)
    values = (baseline + (planted + rng.normal(size=planted.shape)) @ routing.T).astype(dtype)
    values[np.arange(0, count, 3), rng.integers(link_count, size=7)] = np.nan
    steps = Steps(values, baseline, spread, *draw(0.8, 1.2, 2, count))
    links = Links(*draw(0.7, 0.95, 3, link_count), *draw(3, 6, 2, link_count))
    sizes = (
        draw(3, 9, flow_count),
        draw(50, 90, flow_count),
        draw(1, 1, 1),
        draw(0.8, 1, flow_count),
    )
    flows = Flows(*by_rows(sparse.csr_array(routing.T)), *sizes, *draw(0.1, 2, 2, 3, 2, flow_count))
    for form in ("exact", "typical", "diagonal"):
        noises = []
        for own in (0.6, 0.3):
            covariance = own * (routing @ routing.T + np.eye(link_count))
            inverse = (
                1 / np.diag(covariance)[None] if form == "diagonal" else np.linalg.inv(covariance)
            )
            noise = Noise(
                inverse.astype(dtype), None, draw(10, 20, flow_count), draw(-5, -3, flow_count)
            )
            precisions = np.einsum("lf,lf->f", routing, _full(noise) @ routing)
            noises.append(noise._replace(precisions=precisions))
        args = tuple(steps), tuple(links), tuple(flows), [*map(tuple, noises)], form == "typical"
        answer = read_flows(steps, links, flows, noises, routing, form == "typical")
        yield f"read_flows, {form}", _read_in_two, args, answer
