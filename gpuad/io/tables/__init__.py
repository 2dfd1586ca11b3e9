"""Tables as people save them. See docs/tables.md."""

from gpuad.io.exports import on_demand

__getattr__ = on_demand(
    __name__, {"read_cells": "matrices", "read_loads": "loads", "read_routing": "matrices"}
)
