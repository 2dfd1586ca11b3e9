"""What monitoring tools export: one module a format. See docs/measurements.md."""
