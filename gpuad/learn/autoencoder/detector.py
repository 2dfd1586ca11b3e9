"""`rtcae` and `lightcae` as settings of one model."""

from dataclasses import dataclass
from math import log2
from typing import Any, ClassVar

from gpuad.backend.arrays import Array, namespace
from gpuad.backend.devices import to_host
from gpuad.core.errors import InputError, import_extra, require_count, require_positive
from gpuad.core.estimate import Estimate, Method
from gpuad.core.loop import Run
from gpuad.core.observation import Observation
from gpuad.learn.autoencoder.scaling import ScaledSeries
from gpuad.learn.autoencoder.weights import AutoencoderWeights, as_autoencoder
from gpuad.methods import sparse_step

APERIODIC_SLOTS = 32
WIDTH_BOUNDS = (16, 512)
CELLS_PER_CHANNEL = 64
DEFAULT_STEPS = 40
RAN_ON_HOST = "This build of torch has no CUDA, so the autoencoder ran on the CPU."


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
    has_own_threads: ClassVar[bool] = True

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
        from gpuad.learn.autoencoder import fitting

        slots, width, rank, steps = self._sizes(start, observation)
        series = ScaledSeries.of(observation, slots, start)
        values, units, observed = series.values, series.units, observation.observed
        xp, outliers = namespace(values), sparse_step.count_outliers(self.outlier_share, observed)

        def renew(days: Array) -> tuple[Array, Array]:
            model = series.from_days(days)
            kept = sparse_step.ordinary_cells(values - model, observed, outliers)
            return series.to_days(xp.where(kept, values, model), kept)

        network = fitting.build(slots, width, rank, start, run.seed)
        first = series.to_days(series.cleaned, series.ordinary)
        rebuilt = fitting.alternate(
            network, *first, renew, steps, self.learning_rate, start is None, run.on_progress
        )
        model = series.from_days(rebuilt)
        residual = (values - model) * observed
        if not bool(xp.all(xp.isfinite(residual))):
            raise FloatingPointError("The autoencoder diverged. Lower learning_rate.")
        scales = to_host(series.centres), to_host(units), to_host(series.spreads)
        weights = AutoencoderWeights(
            slots, shape, names, width, rank, *scales, fitting.parameters_of(network)
        )
        estimate = Estimate(
            xp.abs(residual),
            residual * units,
            model * units,
            chosen={"width": width, "rank": rank, "steps": steps},
            info={"iterations": fitting.ROUNDS, "converged": True, "parameters": weights.size},
            notices=() if fitting.reaches(values) else (RAN_ON_HOST,),
        )
        return estimate, weights

    def _sizes(
        self, start: AutoencoderWeights | None, observation: Observation
    ) -> tuple[int, int, int | None, int]:
        """The slots in a day, the width, the rank and the steps of Adam."""
        if start:
            return start.slots, start.width, start.rank or self.rank, self.steps or 0
        slots = observation.period[0] if observation.period else APERIODIC_SLOTS
        to_suit = 2 ** round(log2(slots * observation.values.shape[1] / CELLS_PER_CHANNEL))
        width = self.width or int(min(max(to_suit, WIDTH_BOUNDS[0]), WIDTH_BOUNDS[1]))
        return slots, width, self.rank, DEFAULT_STEPS if self.steps is None else self.steps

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
