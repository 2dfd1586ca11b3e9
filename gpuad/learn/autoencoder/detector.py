"""`rtcae` and `lightcae` as settings of one model."""

from dataclasses import dataclass
from importlib import import_module
from math import log2, prod
from typing import Any, ClassVar

from gpuad.backend.arrays import Array, namespace
from gpuad.backend.devices import to_host
from gpuad.core.errors import InputError, import_extra, require_count, require_positive
from gpuad.core.estimate import Estimate, Method
from gpuad.core.folding import Folding
from gpuad.core.loop import Run
from gpuad.core.observation import Observation
from gpuad.core.statistics import in_units, masked_median, spread
from gpuad.core.windows import without_outliers
from gpuad.learn.autoencoder.weights import AutoencoderWeights, as_autoencoder
from gpuad.methods import sparse_step

APERIODIC_SLOTS = 32
WIDTH_BOUNDS = (16, 512)
CELLS_PER_CHANNEL = 64
DEFAULT_STEPS = 40
MAX_SPREADS = 6


@dataclass(frozen=True, eq=False)
class Autoencoder(Method):
    """Minimise ||M - S - D(E(M - S))||^2 over an autoencoder and S with few non-zero cells.

    A day is a sample, its slots are the channels, and a step is an image of source x destination.
    The score is the residual, in units of each series' noise. Li et al., "A Light-Weight and Robust
    Tensor Convolutional Autoencoder for Anomaly Detection". It needs torch.

    Parameters
    ----------
    rank : int, optional
        Of the CP-factorised kernels (LightCAE). None keeps them whole (RTCAE).
    width : int, optional
        Channels of the first layer. By default the paper's 512, or fewer for small inputs.
    weights : path, or the result of `gpuad.train`, optional
        A trained model, for days that start at the same time of day. Full kernels are compressed
        if `rank` is set.
    steps : int, optional
        Of Adam. By default 40, or none with `weights`.
    outlier_share : float
        The share of observed cells in S.
    """

    takes_routing: ClassVar[bool] = False

    rank: int | None = None
    width: int | None = None
    weights: Any = None
    steps: int | None = None
    learning_rate: float = 2e-3
    outlier_share: float = 0.1

    def fit(self, observation: Observation, run: Run) -> Estimate:
        return self.train(observation, run)[0]

    def train(self, observation: Observation, run: Run) -> tuple[Estimate, AutoencoderWeights]:
        """`fit`, with the model that it ended on."""
        start = None if self.weights is None else as_autoencoder(self.weights)
        shape, named = observation.labels.link_shape, observation.container.kind == "pandas"
        names = [str(name) for name in observation.labels.links] if named else None
        self._check(start, observation, names)
        import_extra("torch", "train")
        fitting = import_module("gpuad.learn.autoencoder.fitting")
        observed, xp = observation.observed, namespace(observation.values)
        slots = observation.period[0] if observation.period else APERIODIC_SLOTS
        slots = start.slots if start else slots
        folding, image = Folding(observation.steps, (slots,)), (-1, slots, *_image(shape))

        def saved(name: str) -> Array:
            return xp.asarray(getattr(start, name), dtype=observation.values.dtype)

        units = saved("units") if start else sparse_step.series_units(observation.values, observed)
        values = in_units(observation.values, units)
        first, ordinary = without_outliers(values, observed)
        centres = saved("centres") if start else masked_median(first, ordinary)
        spreads = saved("spreads") if start else xp.maximum(spread(first - centres, ordinary), 1)
        outliers = sparse_step.count_outliers(self.outlier_share, observed)

        def as_days(cleaned: Array, counted: Array) -> tuple[Array, Array]:
            scaled = xp.clip((cleaned - centres) / spreads, -MAX_SPREADS, MAX_SPREADS)
            return folding.fold_repeating(scaled).reshape(image), folding.fold(counted).reshape(
                image
            )

        def as_model(days: Array) -> Array:
            # A series that never varies is expected at its centre, whatever the others do.
            return days.reshape(-1, len(units))[: len(values)] * spreads * varies + centres

        def renew(days: Array) -> tuple[Array, Array]:
            model = as_model(days)
            kept = sparse_step.ordinary_cells(values - model, observed, outliers)
            return as_days(xp.where(kept, values, model), kept)

        varies = xp.any(ordinary & (first != centres), axis=0)
        fitting_width = 2 ** round(log2(slots * len(units) / CELLS_PER_CHANNEL))
        width = self.width or int(min(max(fitting_width, WIDTH_BOUNDS[0]), WIDTH_BOUNDS[1]))
        width, rank = (start.width, start.rank or self.rank) if start else (width, self.rank)
        steps = self.steps if self.steps is not None else 0 if start else DEFAULT_STEPS
        network = fitting.build(slots, width, rank, start, run.seed)
        rebuilt = fitting.alternate(
            network,
            *as_days(first, ordinary),
            renew,
            steps,
            self.learning_rate,
            start is None,
            run.on_progress,
        )
        model = as_model(rebuilt)
        residual = (values - model) * observed
        if not bool(xp.all(xp.isfinite(residual))):
            raise FloatingPointError("The autoencoder diverged. Lower learning_rate.")
        on_host = "This build of torch has no CUDA, so the autoencoder ran on the CPU."
        scales = map(to_host, (centres, units, spreads))
        weights = AutoencoderWeights(
            slots, shape, names, width, rank, *scales, fitting.parameters_of(network)
        )  # type: ignore[call-arg]
        return Estimate(
            xp.abs(residual),
            residual * units,
            model * units,
            chosen={"width": width, "rank": rank, "steps": steps},
            info={"iterations": fitting.ROUNDS, "converged": True, "parameters": weights.size},
            notices=() if fitting.reaches(values) else (on_host,),
        ), weights

    def _check(
        self, start: AutoencoderWeights | None, observation: Observation, names: list[str] | None
    ) -> None:
        for name, least in (("rank", 1), ("width", 4), ("steps", 0)):
            if getattr(self, name) is not None:
                require_count(name, getattr(self, name), least)
        require_positive("learning_rate", self.learning_rate)
        if start is None:
            return
        period, shape = observation.period[:1], observation.labels.link_shape
        if shape != start.shape or period not in ((), (start.slots,)):
            raise InputError(
                f"weights are for steps of shape {start.shape} and a period of {start.slots}, but "
                f"data has {shape} and {period}."
            )
        if names and start.names and names != start.names:
            raise InputError("weights were trained on other columns, or on another order of them.")


def _image(shape: tuple[int, ...]) -> tuple[int, int]:
    return (shape[0], prod(shape[1:])) if shape else (1, 1)
