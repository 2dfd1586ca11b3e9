"""A network's shape and its trained numbers, as plain arrays that need no torch."""

import os
from dataclasses import asdict, dataclass, field, fields
from functools import cache
from importlib.resources import as_file, files
from math import log
from typing import Any, NamedTuple

import numpy as np

from gpuad.backend.arrays import Array
from gpuad.core.errors import InputError, require_count
from gpuad.methods.bsca import TensorBSCA
from gpuad.methods.unrolled.features import THRESHOLD_FEATURES, WEIGHT_FEATURES
from gpuad.storage.archive import Archive, read_archive, write_archive


@dataclass(frozen=True)
class Architecture:
    """Which of Schynol and Pesavento's networks. The defaults give AU-tBSCA-AUG.

    Parameters
    ----------
    layers, rank : int
        Iterations of the solver, and the rank of its CP model.
    adaptive : bool
        Compute per-cell weights and thresholds from features. If False, U-tBSCA-AUG.
    fold : bool
        Fold time by the shortest period. If False, the matrix forms, (A)U-mBSCA-AUG.
    augmented : bool
        Algorithm 2 after the first layer. If False, Algorithm 1 throughout.
    update_twice : bool
        Update X again after the factors. If False, the single-update variant.
    coupled : bool
        Share the feature maps between layers.
    """

    layers: int = 8
    rank: int = 48
    adaptive: bool = True
    fold: bool = True
    augmented: bool = True
    update_twice: bool = True
    coupled: bool = False

    def __post_init__(self) -> None:
        for setting in fields(self):
            value = getattr(self, setting.name)
            if setting.type is int:
                require_count(setting.name, value)
            elif not isinstance(value, bool):
                raise InputError(f"{setting.name} must be True or False, not {value!r}.")


class Parameters(NamedTuple):
    """Arrays with a row for each layer, or one that layers share. Unused ones are empty."""

    log_ridge: Array  # (L,)
    log_coupling: Array  # (L - 1,)
    log_sparsity: Array  # (L,), if not adaptive
    weight_maps: Array  # (L, 8): a coefficient for each feature, then the offset
    threshold_maps: Array  # (L, 14)

    @classmethod
    def classical(cls, architecture: Architecture) -> "Parameters":
        """The values with which a network does what `tbsca-aug` does by default."""
        layers, solver = architecture.layers, TensorBSCA()
        maps = (1 if architecture.coupled else layers) if architecture.adaptive else 0
        threshold_maps = np.zeros((maps, THRESHOLD_FEATURES + 1))
        threshold_maps[:, -2:] = 0.5, log(solver.sparsity)
        return cls(
            np.full(layers, log(solver.ridge)),
            np.full(layers - 1 if architecture.augmented else 0, log(solver.coupling)),
            np.full(0 if architecture.adaptive else layers, log(solver.sparsity)),
            np.zeros((maps, WEIGHT_FEATURES + 1)),
            threshold_maps,
        )


@dataclass(frozen=True, eq=False)
class Weights:
    """A trained network, for `gpuad.detect(..., method="unrolled", weights=...)`.

    Attributes
    ----------
    info : dict
        How it was trained: the `schedule`, each step's `loss`, and `validation` as [step, AUC].
    """

    architecture: Architecture
    parameters: Parameters = field(repr=False)
    info: dict[str, Any] = field(default_factory=dict, repr=False)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one `.npz` file, which `gpuad.load` and `weights=` open."""
        write_archive(path, self.as_archive())

    def as_archive(self) -> Archive:
        header = {"architecture": asdict(self.architecture), "info": self.info}
        return Archive("weights", header, self.parameters._asdict())

    @classmethod
    def from_archive(cls, archive: Archive) -> "Weights":
        architecture = Architecture(**archive.header["architecture"])
        parameters = Parameters(*(archive.arrays[name] for name in Parameters._fields))
        for name, expected in Parameters.classical(architecture)._asdict().items():
            found = archive.arrays[name]
            if found.shape != expected.shape or not np.isfinite(found).all():
                raise InputError(f"The weights are damaged: {name} is misshapen or not finite.")
        return cls(architecture, parameters, archive.header["info"])


def as_weights(given: Any, name: str = "weights") -> Weights:
    """Take a `Weights`, or open the file that holds one."""
    if isinstance(given, Weights):
        return given
    if not isinstance(given, str | os.PathLike):
        raise InputError(
            f"{name} must be what gpuad.train returned, or the path of its file, "
            f"not a {type(given).__name__}."
        )
    archive = read_archive(given)
    if archive.kind != "weights":
        raise InputError(f"{name}: {given} holds a {archive.kind}, not an unrolled network.")
    try:
        return Weights.from_archive(archive)
    except KeyError as error:
        raise InputError(f"{given} is damaged: it has no {error}.") from error


@cache
def shipped_weights(fold: bool) -> Weights:
    """The package's own, trained on generated traffic. docs/training.md has the commands."""
    with as_file(files(__package__) / ("tensor.npz" if fold else "matrix.npz")) as path:
        return as_weights(path)
