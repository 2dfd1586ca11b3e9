"""All that knows of Dask."""

from gpuad.cluster.connection import connect

__all__ = ["connect"]
