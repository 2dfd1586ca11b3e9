"""Measuring detectors against planted or listed anomalies, and tuning them on labels."""
