"""Waiting longer after each failure."""

import random
from dataclasses import dataclass

FIRST_SECONDS = 0.25


@dataclass
class Backoff:
    longest: float  # in seconds
    failures: int = 0

    def fail(self) -> float:
        """Count a failure, and return the seconds to wait. Chance keeps watchers out of step."""
        self.failures += 1
        return min(FIRST_SECONDS * 2 ** min(self.failures, 20), self.longest) * random.uniform(
            0.5, 1
        )
