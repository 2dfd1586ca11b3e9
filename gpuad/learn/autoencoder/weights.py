"""A trained autoencoder as plain arrays."""

import os
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gpuad.core.errors import InputError
from gpuad.storage.archive import Archive, read_archive, write_archive


@dataclass(frozen=True, eq=False)
class AutoencoderWeights:
    """For `gpuad.detect(..., method="rtcae" or "lightcae", weights=...)` on new days."""

    slots: int
    shape: tuple[int, ...]  # of one step
    names: list[str] | None
    width: int
    rank: int | None  # None for full kernels
    centres: np.ndarray = field(repr=False)
    units: np.ndarray = field(repr=False)
    spreads: np.ndarray = field(repr=False)  # in `units`
    parameters: dict[str, np.ndarray] = field(repr=False)

    @property
    def size(self) -> int:
        """The number of parameters."""
        return sum(array.size for array in self.parameters.values())

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one `.npz` file, which `gpuad.load` and `weights=` open."""
        header = {
            name: getattr(self, name) for name in ("slots", "shape", "names", "width", "rank")
        }
        arrays = {name: getattr(self, name) for name in ("centres", "units", "spreads")}
        write_archive(path, Archive("autoencoder", header, arrays | self.parameters))

    @classmethod
    def from_archive(cls, archive: Archive) -> "AutoencoderWeights":
        arrays, header = dict(archive.arrays), archive.header
        scales = {name: arrays.pop(name) for name in ("centres", "units", "spreads")}
        fields: dict[str, Any] = header | scales | {"shape": tuple(header["shape"])}
        return cls(**fields, parameters=arrays)


def as_autoencoder(given: Any) -> AutoencoderWeights:
    """Take an `AutoencoderWeights`, or open the file that holds one."""
    if isinstance(given, AutoencoderWeights):
        return given
    if (
        isinstance(given, str | os.PathLike)
        and (saved := read_archive(given)).kind == "autoencoder"
    ):
        return AutoencoderWeights.from_archive(saved)
    raise InputError(
        f"weights must be a trained rtcae or lightcae, or its file, not {given!r:.80}."
    )
