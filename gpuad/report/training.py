"""The picture of a training run."""

import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from gpuad.core.errors import InputError
from gpuad.storage.atomic import replace_file, require_writable

PICTURE_SUFFIXES = (".png", ".svg", ".pdf")


def require_picture_path(path: str | os.PathLike[str]) -> None:
    """Refuse, before any long work, a path that a picture could not be written to."""
    if Path(path).suffix.lower() not in PICTURE_SUFFIXES:
        raise InputError(f"plot must end in one of {', '.join(PICTURE_SUFFIXES)}, not {path}.")
    require_writable(path)


def plot_training(info: dict[str, Any], path: str | os.PathLike[str]) -> None:
    """Draw the loss of each step beside the validation AUC."""
    figure = Figure(figsize=(9, 3.4), layout="constrained")
    left, right = figure.subplots(1, 2, sharex=True)
    losses = pd.Series(info["loss"], index=np.arange(len(info["loss"])) + 1, dtype=float)
    left.plot(losses, color="0.8", linewidth=0.8, label="batch")
    window = max(1, len(losses) // 20)
    left.plot(losses.rolling(window, center=True, min_periods=1).mean(), label="running mean")
    left.set(xlabel="step", title="Loss (minus the soft AUC)")
    left.legend(frameon=False)
    right.plot(*np.reshape(info["validation"], (-1, 2)).T, marker="o")
    right.set(xlabel="step", title="Validation AUC" if info["validation"] else "No validation")
    with replace_file(path) as file:
        figure.savefig(file, format=Path(path).suffix[1:].lower())
