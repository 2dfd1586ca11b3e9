"""Counts of the work that a program asked of the GPU."""

from dataclasses import dataclass, replace


@dataclass
class Counts:
    numba_launches: int = 0
    cupy_launches: int = 0
    library_calls: int = 0  # cuBLAS, cuSOLVER, cuFFT and Thrust: one or more launches each.
    synchronisations: int = 0  # Waits for a stream, event or device, and blocking downloads.
    uploads: int = 0
    downloads: int = 0
    device_copies: int = 0
    memsets: int = 0
    numba_compiled: int = 0  # Compiled kernels leave out those found in a disk cache.
    cupy_compiled: int = 0
    numba_loaded: int = 0  # Loaded kernels include them.
    cupy_loaded: int = 0
    longest_thread: int = 0  # The most PTX instructions that one thread ran in one launch,
    longest_kernel: str = ""  # and the kernel in which it did.

    @property
    def launches(self) -> int:
        """Kernels and library calls together."""
        return self.numba_launches + self.cupy_launches + self.library_calls

    @property
    def transfers(self) -> int:
        """Copies between the host and a device."""
        return self.uploads + self.downloads

    def __str__(self) -> str:
        return "\n".join(f"  {name:<18}{value}" for name, value in vars(self).items())


_tally = Counts()


def counts() -> Counts:
    """A copy of this process's counts since the last `reset_counts`."""
    return replace(_tally)


def reset_counts() -> None:
    """Start `counts` again from zero."""
    vars(_tally).update(vars(Counts()))


def add(name: str) -> None:
    setattr(_tally, name, getattr(_tally, name) + 1)


def note_thread(instructions: int, kernel: str) -> None:
    if instructions > _tally.longest_thread:
        _tally.longest_thread, _tally.longest_kernel = instructions, kernel
