"""Chains of array operations as one pass over the cells, each written once for both devices."""
