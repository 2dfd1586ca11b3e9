"""Protocols that judge a method's list of events, as a user reads it, and not its scores."""

from gpuad.evaluation.suites.runner import SUITES, evaluate_suite

__all__ = ["SUITES", "evaluate_suite"]
