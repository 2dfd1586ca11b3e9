"""The stand-in's pretend machine: two devices, their streams, and counts of costly events."""

from dataclasses import dataclass, field
from types import SimpleNamespace

DEVICE_COUNT = 2


@dataclass
class Counts:
    syncs: int = 0  # times that the host waited for the device
    transfers: int = 0  # array copies between host and device, either way
    launches: int = 0  # of this project's CUDA kernels
    operations: int = 0  # CuPy calls that compute or copy, each of at least one launch

    def reset(self):
        self.syncs = self.transfers = self.launches = self.operations = 0


@dataclass
class Machine:
    counts: Counts = field(default_factory=Counts)
    device_ids: list = field(default_factory=lambda: [0])  # the current one is last
    streams: list = field(default_factory=list)  # likewise
    free_bytes: int = 2**33
    linalg_errors: str = "ignore"


machine = Machine()


def reset():
    machine.__init__()
    return machine.counts


def synchronize():
    machine.counts.syncs += 1


class Device:
    def __init__(self, device=None):
        self.id = machine.device_ids[-1] if device is None else int(device)

    def __int__(self):
        return self.id

    def __eq__(self, other):
        return isinstance(other, Device) and self.id == other.id

    def __enter__(self):
        if not 0 <= self.id < DEVICE_COUNT:
            raise RuntimeError("cudaErrorInvalidDevice: invalid device ordinal")
        machine.device_ids.append(self.id)
        return self

    def __exit__(self, *error):
        machine.device_ids.pop()

    def synchronize(self):
        synchronize()


class Stream:
    def __init__(self, null=False, non_blocking=False):
        self.ptr = 0 if null else id(self)
        self.device_id = Device().id

    def __enter__(self):
        machine.streams.append(self)
        return self

    def __exit__(self, *error):
        machine.streams.pop()

    def synchronize(self):
        synchronize()


Stream.null = Stream(null=True)


def get_current_stream():
    """As in CuPy, each device has a current stream of its own."""
    own = [stream for stream in machine.streams if stream.device_id == Device().id]
    return own[-1] if own else Stream.null


runtime = SimpleNamespace(
    getDevice=lambda: Device().id,
    getDeviceCount=lambda: DEVICE_COUNT,
    getDeviceProperties=lambda device: {"name": b"Stand-in GPU"},
    memGetInfo=lambda: (machine.free_bytes, 2**34),
    deviceSynchronize=synchronize,
)
