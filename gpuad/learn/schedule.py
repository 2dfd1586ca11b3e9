"""Schynol and Pesavento's training schedule, stretched to any number of steps."""

from dataclasses import dataclass

from gpuad.core.errors import require_count, require_positive

ADAM_BETAS = (0.9, 0.95)
WARM_UP_STEPS = 5
FIRST_BETA, LAST_BETA = 10, 100
# These are shares of the whole run.
QUARTER_RATE_AT = (0.2, 0.8, 0.9, 0.96, 0.98)
LOWER_DECAY_AT = 0.7
ANNEAL_FROM, ANNEAL_TO = 0.25, 0.55


@dataclass(frozen=True)
class Schedule:
    """The settings of a run, and their values at each step from 0."""

    steps: int
    batch_size: int
    learning_rate: float
    partitions: int
    compress: bool
    seed: int

    def __post_init__(self) -> None:
        for name in ("steps", "batch_size", "partitions"):
            require_count(name, getattr(self, name))
        require_positive("learning_rate", self.learning_rate)

    def rate(self, step: int) -> float:
        quarterings = sum(step >= share * self.steps for share in QUARTER_RATE_AT)
        return self.learning_rate * min(1, (step + 1) / WARM_UP_STEPS) / 4**quarterings

    def weight_decay(self, step: int) -> float:
        return 0.05 if step < LOWER_DECAY_AT * self.steps else 0.01

    def beta(self, step: int) -> float:
        """The sharpness of the soft AUC, rising geometrically."""
        progress = (step / self.steps - ANNEAL_FROM) / (ANNEAL_TO - ANNEAL_FROM)
        return FIRST_BETA * (LAST_BETA / FIRST_BETA) ** min(max(progress, 0.0), 1.0)
