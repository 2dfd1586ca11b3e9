"""Taking users' arrays and tables apart, and handing results back in the same kind."""

import os
from dataclasses import dataclass
from importlib import import_module
from typing import Any, Literal, TypeVar

import numpy as np
import pandas as pd
from array_api_compat import is_torch_array
from scipy import sparse

from gpuad.backend import dlpack
from gpuad.backend.arrays import Array, namespace
from gpuad.backend.devices import device_of, to_device, to_host, using
from gpuad.core.errors import InputError, import_extra, listing

Data = TypeVar("Data")
"""The kind of array or table that went in, and that comes out."""
TIME_NAMES = ("time", "timestamp", "ts", "epoch", "clock", "date", "datetime")
MIN_EPOCH_TIME = 1e8
_LIBRARY = "gpuad_library"


@dataclass(frozen=True)
class Container:
    """The kind of object that the user passed, and where it lived."""

    kind: Literal["array", "torch", "pandas", "xarray"] = "array"
    device: str = "cpu"
    dims: tuple[Any, ...] = ()  # of an xarray
    library: str = ""  # "polars" or "pyarrow", for a table that was taken as one of pandas

    @classmethod
    def of(cls, data: Any, array: Array) -> "Container":
        if isinstance(data, pd.DataFrame | pd.Series):
            return cls("pandas", library=data.attrs.get(_LIBRARY, ""))
        return cls("torch" if is_torch_array(data) else "array", device_of(array))

    def wrap(self, array: Array, times: pd.Index, columns: pd.Index | None) -> Any:
        """Return `array`, whose first axis is `times`, as this kind of object."""
        if self.library:
            table = pd.DataFrame(
                to_host(array), times, ["score"] if columns is None else columns.map(str)
            )
            is_timed = isinstance(times, pd.DatetimeIndex)
            table = table.reset_index(names=times.name or "time", drop=not is_timed)
            arrow = import_module("pyarrow").Table.from_pandas(table, preserve_index=False)
            return import_module("polars").from_arrow(arrow) if self.library == "polars" else arrow
        if self.kind == "pandas":
            if array.ndim == 1:
                name = None if columns is None else columns[0]
                return pd.Series(to_host(array), index=times, name=name)
            return pd.DataFrame(to_host(array), index=times, columns=columns)
        if self.kind == "xarray":
            axes = [times]
            if array.ndim > 1 and columns is not None:
                axes += [columns.unique(level) for level in range(columns.nlevels)]
            names = [self.dims[0], *(axis.name or "flow" for axis in axes[1:])]
            coords = [(name, axis.rename(None)) for name, axis in zip(names, axes, strict=True)]
            return import_module("xarray").DataArray(to_host(array), coords)
        array = to_device(array, self.device)
        with using(self.device):
            array = namespace(array).ascontiguousarray(array)
        return dlpack.to_torch(array) if self.kind == "torch" else array


def as_pandas(data: Any, argument: str) -> Any:
    """A polars or Arrow table as one of pandas, and anything else as it is.

    Its column of times becomes the index. With none, a first column of names does.
    """
    library = type(data).__module__.partition(".")[0]
    if library not in ("polars", "pyarrow"):
        return data
    import_extra("pyarrow", "formats")
    table = (data.collect() if hasattr(data, "collect") else data).to_pandas()
    if not isinstance(table, pd.DataFrame):
        return table.to_numpy()
    table = table if isinstance(table.index, pd.RangeIndex) else table.reset_index()
    kinds = {name: pd.api.types.infer_dtype(column) for name, column in table.items()}
    times = [name for name, kind in kinds.items() if kind in ("datetime64", "datetime", "date")]
    if len(times) > 1:
        raise InputError(f"{argument} has several columns of times: {listing(times)}. Keep one.")
    if times:
        table = table.set_index(pd.DatetimeIndex(table.pop(times[0])))
    elif argument == "routing" and next(iter(kinds.values()), "") == "string":
        table = table.set_index(table.columns[0])
    else:
        _refuse_epoch_times(table, argument)
    for name in (name for name, kind in kinds.items() if kind == "string" and name in table):
        raise InputError(
            f"{argument}: the column {name!r} holds text. Parse it if it holds the times, and "
            "pivot the table if it names the series."
        )
    table.attrs = {_LIBRARY: library}
    return table


def _refuse_epoch_times(table: pd.DataFrame, argument: str) -> None:
    for name, column in table.select_dtypes("number").items():
        if str(name).lower() in TIME_NAMES and column.min() > MIN_EPOCH_TIME and column.is_unique:
            raise InputError(
                f"{argument}: the column {name!r} seems to hold times as numbers. Give it a type "
                "of dates, as polars.from_epoch does, or rename it if it is a series."
            )


def is_xarray(data: Any) -> bool:
    return type(data).__name__ == "DataArray" and hasattr(data, "dims")


def as_frame(data: Any) -> pd.DataFrame:
    """An xarray, whose first dimension is time, with its other dimensions as the columns."""
    axes = [data.get_index(dim).rename(dim) for dim in data.dims]
    if not axes or any(isinstance(axis, pd.DatetimeIndex) for axis in axes[1:]):
        raise InputError(f"data has dimensions {data.dims}. Put time first, with transpose.")
    columns = pd.MultiIndex.from_product(axes[1:]) if len(axes) > 2 else (axes[1:] or [None])[0]
    return pd.DataFrame(data.to_numpy().reshape(len(data), -1), axes[0], columns)


def as_numbers(data: Any, argument: str) -> Array:
    """Return `data` as a float32 or float64 array on its own device, masked entries as NaN."""
    if isinstance(data, pd.DataFrame | pd.Series):
        return _table_numbers(data if data.ndim == 2 else data.to_frame(), argument).reshape(
            data.shape
        )
    if isinstance(data, str | os.PathLike):
        raise InputError(f"{argument} is text or a path. Read the file first, with gpuad.io.")
    if hasattr(type(data), "columns") or hasattr(type(data), "divisions"):
        raise InputError(
            f"{argument} is a table of {type(data).__module__.partition('.')[0]}, whose names and "
            "times would be lost. Convert it to pandas, with compute() or to_pandas()."
        )
    if is_torch_array(data):
        half = data.is_floating_point() and data.element_size() < 4
        data = dlpack.from_torch(data.float() if half else data)
    if sparse.issparse(data):
        data = data.toarray()
    try:
        array = namespace(data).asarray(data)
    except ValueError as error:
        raise InputError(f"{argument} is not a rectangular array: {error}") from error
    if array.dtype.kind not in "biuf":
        raise InputError(
            f"{argument} must be an array or DataFrame of real numbers, with NaN for missing "
            f"values. Got {type(data).__name__} holding {array.dtype}."
        )
    array = array.astype(_float_type([array.dtype]), copy=False)
    if np.ma.isMaskedArray(data):
        return np.where(np.ma.getmaskarray(data), np.nan, array)
    return array


def _float_type(dtypes: list[Any]) -> type:
    single = all(dtype.kind == "f" and dtype.itemsize <= 4 for dtype in dtypes)
    return np.float32 if single else np.float64


def _table_numbers(table: pd.DataFrame, argument: str) -> np.ndarray:
    # A stream's single rows would spend most of their time on the checks below.
    if len(table) == 1 and (values := table.to_numpy()).dtype in (np.float32, np.float64):
        return values
    table = table.infer_objects()
    for name, dtype in table.dtypes.items():
        if dtype.kind not in "biuf" and table[name].notna().to_numpy().any():
            raise InputError(
                f"{argument}: column {name!r} holds {dtype}, not numbers. If it holds the times "
                f"or names, make it the index with set_index({name!r})."
            )
    return table.to_numpy(dtype=_float_type(list(table.dtypes)), na_value=np.nan)
