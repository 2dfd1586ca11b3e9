"""The detectors, one module or folder a family."""
