"""The plain twin of the trackers' loop, in array code. It trusts the lasso, which has its own."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from gpuad_kernels import tracking
from gpuad_kernels.lasso import sweep_lasso
from gpuad_kernels.routes import by_rows
from gpuad_kernels.tracking import (
    Findings,
    Links,
    Network,
    Rows,
    Rules,
    State,
    blame,
    ewma,
    hankel,
    loop,
    subspace,
)
from gpuad_kernels.tracking import links as watching
from gpuad_kernels.tracking.plain_models import expect, learn


def track(
    state: State, rows: Rows, network: Network, settings: Any, rules: Rules
) -> tuple[State, Findings]:
    """One step at a time, each a pure function of the state."""
    answers = []
    for loads, seen, gap in zip(*rows, strict=True):
        for mask in [np.zeros_like(seen)] * gap + [seen]:
            state, answer = _advance(state, loads * mask, mask, network, settings, rules)
        answers.append(answer)
    return state, Findings(*map(np.array, zip(*answers, strict=True)))


def blame_step(
    residual: np.ndarray, weights: np.ndarray, network: Network, start: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """One step's scores and sizes."""
    routing, sparsity = _dense(network, len(residual)), network.sparsity
    deviations = np.sqrt(weights @ routing**2)
    divisors = np.where(deviations > 0, deviations, np.inf)
    pull = (weights * residual) @ routing
    evidence = np.abs(pull) / divisors
    if network.direct:
        return evidence, pull / divisors**2 * (evidence > sparsity)

    def descend(sizes: np.ndarray, thresholds: np.ndarray, sweeps: int) -> np.ndarray:
        left, tolerance = residual - routing @ sizes, blame.TOLERANCE
        cells = left[None], weights[None], sizes[None], thresholds[None]
        return sweep_lasso(
            *cells, network.starts, network.links, network.shares, sweeps, tolerance
        )[0]

    level = max(blame.PEAK_SHARE * evidence.max(), sparsity)
    sizes = descend(start, level * deviations, blame.MAX_SWEEPS)
    pull = (weights * (residual - routing @ sizes)) @ routing + deviations**2 * sizes
    scores = np.abs(pull) / divisors
    scores = np.where(scores > level, scores - level + sparsity, scores * sparsity / level)
    clear = scores > blame.CLEAR_DEVIATIONS
    return scores, np.where(clear, descend(sizes * clear, np.where(clear, 0, np.inf), 1), sizes)


def _dense(network: Network, links: int) -> np.ndarray:
    columns = network.shares, network.links, network.starts
    return sparse.csc_array(columns, shape=(links, len(network.starts) - 1)).toarray()


def _advance(
    state: State, loads: np.ndarray, seen: np.ndarray, network: Network, settings: Any, rules: Rules
) -> tuple[State, Findings]:
    memory, links, sizes = state
    usable = trusted = seen * (1 - links.settling)
    row = (loads - links.offset) / links.gain
    for _ in range(loop.MAX_FITS if rules.fits_the_row else 1):
        expected = expect(memory, row, trusted, settings) * links.gain + links.offset
        deviations = np.abs(loads - expected) / links.noise * trusted
        limit = max(watching.OUTLYING_DEVIATIONS, loop.WORST_SHARE * deviations.max())
        trusted = trusted * (deviations < limit)
    residual = (loads - expected) * seen
    residual = residual * (np.abs(residual).max() > watching.MIN_NOISE)
    squares = np.minimum((residual / links.noise) ** 2, loop.MAX_NOISE_FACTOR**2) @ usable
    noise_factor = (squares + loop.NOISE_PRIOR_LINKS) / (usable.sum() + loop.NOISE_PRIOR_LINKS)
    scores, sizes = blame_step(residual, usable / links.noise**2 / noise_factor, network, sizes)

    outlying = np.abs(residual) > rules.outlying_deviations * links.noise
    if rules.fits_the_row:
        lost = outlying @ usable > usable.sum() / 2
        usable = usable * (~outlying | (lost & (links.run > loop.LOST_STEPS)))
    else:
        left = np.clip(residual - _dense(network, len(loads)) @ sizes, -links.noise, links.noise)
        row = np.where(outlying, (expected + left - links.offset) / links.gain, row)
    links = _watch(links, loads, residual, seen, rules)
    state = State(learn(memory, row, usable, settings), links, sizes)
    return state, Findings(scores, sizes, expected)


def _watch(
    links: Links, loads: np.ndarray, residual: np.ndarray, seen: np.ndarray, rules: Rules
) -> Links:
    outlying = np.abs(residual) > watching.OUTLYING_DEVIATIONS * links.noise
    settling = links.settling > 0
    calm, running = seen & ~settling, seen & (outlying | settling)
    ends = calm & (~outlying | (residual * links.run_residual < 0))
    runs = np.array([links.run, links.run_loads, links.run_residual, links.run_squares]) * ~ends
    runs += running * np.array([np.ones_like(loads), loads, residual, residual**2])
    rate = calm * np.maximum(1 / (links.samples + 2), watching.NOISE_RATE)
    surprise = np.minimum((residual / links.noise) ** 2, watching.MAX_SURPRISE**2) - 1
    noise = np.maximum(links.noise * np.sqrt(1 + rate * surprise), watching.MIN_NOISE)

    due = runs[0] >= np.where(settling, watching.SETTLING_STEPS, rules.patience)
    level, shift, squares = runs[1:] / np.maximum(runs[0], 1)
    tracked = level - shift - links.offset
    ratio = np.where(tracked > noise, (level - links.offset) / np.maximum(tracked, noise), 1)
    gain = links.gain * np.clip(ratio, 1 / watching.MAX_GAIN_CHANGE, watching.MAX_GAIN_CHANGE)
    gain = np.clip(gain, 1 / watching.MAX_GAIN, watching.MAX_GAIN)
    growth = np.maximum(gain / links.gain, np.where(settling, watching.SETTLING_NOISE_FACTOR, 1))
    scatter = np.sqrt(np.maximum(squares - shift**2, 0)) * (tracked <= noise)
    least = np.maximum(scatter, rules.min_relative_noise * np.abs(level))
    return Links(
        np.where(due, gain, links.gain),
        np.where(due, level - tracked * gain / links.gain, links.offset),
        np.where(due, np.maximum(noise * growth, least), noise),
        links.samples + calm,
        links.settling * ~due,
        *runs * ~due,
    )


def cases(dtype: Any, rng: np.random.Generator) -> Iterator[tuple[str, Any, tuple[Any, ...], Any]]:
    """Small inputs with the twin's answers: a spike, a lasting shift, a new link and a gap."""
    steps, links, flows, rank, window = 5, 9, 6, 2, 3
    routing = (rng.random((links, flows)) < 0.4) * rng.uniform(0.5, 1, (links, flows))
    routing[:, -1] = 0
    paths = by_rows(sparse.csr_array(routing.T.astype(dtype)))
    basis = np.linalg.qr(np.column_stack([rng.uniform(1, 2, links), rng.normal(size=links)]))[0]
    coefficients, lags = np.array([40 * np.sign(basis[0, 0]), 4]), np.ones((window, rank))
    usual = basis @ coefficients
    loads = usual + rng.normal(size=(steps, links))
    loads[1] += 14 * routing[:, 0]
    loads[2:, 4] += 15
    observed = rng.random(loads.shape) > 0.1
    gain, offset = rng.uniform(0.8, 1.2, links), rng.uniform(-9, 9, links)
    rows = Rows((loads * gain + offset).astype(dtype), observed, np.array([0, 0, 0, 0, 1]))
    first_links = Links.begin(np.ones(links), np.r_[0, np.full(links - 1, 30)])
    first_links = first_links._replace(gain=gain, offset=offset)

    # Normal equations as after a long past, so that float32 can solve them.
    link_grams, lag_grams = (np.tile(900 * np.eye(rank), (n, 1, 1)) for n in (links, window))
    of_subspace = subspace.Memory(basis, coefficients, basis, link_grams, 900 * basis)
    slab, sums = np.tile(usual[:, None], window), (link_grams, 900 * basis, lag_grams, 900 * lags)
    factors = basis, coefficients, lags, basis, lags
    of_hankel = hankel.Memory(slab, np.ones_like(slab), *factors, *sums)
    models: dict[str, tuple[Any, Any]] = {
        "ewma": (ewma.Memory(usual, 0 * usual), ewma.Settings(0.5, 0.3)),
        "grasta": (of_subspace, subspace.Settings(0.3, robust=True, recursive=False)),
        "petrels": (of_subspace, subspace.Settings(0.3, robust=False, recursive=True)),
        "hankel": (of_hankel, hankel.Settings(0.9, 0.1, 0.2)),
    }
    network = Network(*paths, direct=False, sparsity=1.0)
    for label, (memory, settings) in models.items():
        rules = Rules(label != "ewma", outlying_deviations=4.0, patience=2, min_relative_noise=0.01)
        state = State(memory, first_links, np.zeros(flows))
        function = partial(_track, type(memory), settings, rules)
        args = tuple(memory), tuple(first_links), state.sizes, tuple(rows), tuple(network)
        yield f"track, {label}", function, args, track(state, rows, network, settings, rules)

    residual, weights = (loads - usual).astype(dtype), observed.astype(dtype)
    diagonal = by_rows(sparse.diags_array(rng.uniform(0.5, 1, links).astype(dtype)))
    for label, columns in (("routed", paths), ("direct", diagonal)):
        network = Network(*columns, direct=label == "direct", sparsity=1.5)
        start = np.zeros(len(network.starts) - 1)
        found = [blame_step(*step, network, start) for step in zip(residual, weights, strict=True)]
        answer = tuple(np.array(found).transpose(1, 0, 2))
        yield f"blame_flows, {label}", _blame, (residual, weights, tuple(network)), answer


def _track(
    kind: Any,
    settings: Any,
    rules: Rules,
    memory: Any,
    links: Any,
    sizes: Any,
    rows: Any,
    network: Any,
) -> tuple[State, Findings]:
    state = State(kind(*memory), Links(*links), sizes)
    return tracking.track(state, Rows(*rows), Network(*network), settings, rules)


def _blame(residual: Any, weights: Any, network: Any) -> tuple[Any, Any]:
    return tracking.blame_flows(residual, weights, Network(*network))
