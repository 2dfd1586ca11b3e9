"""The base of the kernels' benchmarks."""

import inspect
from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from gpuad_kernels._verify import TOLERANCES, relative_error

from .devices import DEVICES, PRECISIONS
from .figures import Benchmark
from .limits import bandwidth, product_peak
from .memory import allocated_bytes
from .timing import best_times


@dataclass(frozen=True)
class Work:
    """One call of a kernel, what it has to do, and the same by other means."""

    run: Callable[[], Any]
    peers: Sequence[Callable[[], Any]]
    # Additions, multiplications and comparisons of the algorithm, to leading order.
    operations: float
    # Every input read once and every output written once.
    traffic: float
    # For a kernel that approximates.
    tolerance: float = 0.0


class Kernel(Benchmark):
    """A subclass is named after its kernel, and gives labelled `sizes`, `peer` and `work`."""

    param_names = ("device", "precision", "size")

    def __init_subclass__(cls) -> None:
        cls.params = (DEVICES, PRECISIONS, list(cls.sizes))
        cls.units = {
            "seconds": "seconds",
            "bytes": "bytes",
            "speed_up": f"times as fast as {cls.peer}",
            "share_of_peak": "share",
            "share_of_bandwidth": "share",
        }
        super().__init_subclass__()

    @classmethod
    def source(cls) -> str:
        return inspect.getsource(cls.work)

    @abstractmethod
    def work(self, device: str, precision: str, *size: Any) -> Work: ...

    def measure(self, device: str, precision: str, label: str) -> dict[str, float]:
        work = self.work(device, precision, *self.sizes[label])
        answer = work.run()
        for peer in work.peers:
            error = relative_error(answer, _on_host(peer()))
            if not error <= max(TOLERANCES[precision], work.tolerance):
                raise AssertionError(f"A peer's answer differs by {error:.1e}.")
        seconds, *peer_seconds = best_times(work.run, *work.peers, device=device)
        return {
            "seconds": seconds,
            "bytes": allocated_bytes(work.run, device),
            "speed_up": min(peer_seconds) / seconds,
            "share_of_peak": work.operations / seconds / product_peak(device, precision),
            "share_of_bandwidth": work.traffic / seconds / bandwidth(device, work.traffic),
        }


def bytes_of(*arrays: Any) -> int:
    return sum(array.nbytes for array in arrays)


def _on_host(answer: Any) -> Any:
    if isinstance(answer, tuple | list):
        return [_on_host(part) for part in answer]
    if hasattr(answer, "cpu"):
        return answer.cpu().numpy()
    return answer.get() if hasattr(answer, "get") else answer
