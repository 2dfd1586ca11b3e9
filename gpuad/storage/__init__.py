"""Saved files: their format, and writing them safely."""
