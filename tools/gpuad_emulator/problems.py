"""Problems that fail a run. They are kept, so that a program cannot swallow them."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import NoReturn


class Unsupported(NotImplementedError):
    """The emulator lacks an instruction or a call."""


class KernelError(RuntimeError):
    """A launch that a real GPU would refuse, abort or never finish."""


@dataclass(frozen=True)
class Problem:
    kind: str  # "race", "stray access", "divergent barrier", "failure" or "unsupported"
    kernel: str
    detail: str

    def __str__(self) -> str:
        return f"{self.kind}{f' in kernel {self.kernel}' if self.kernel else ''}: {self.detail}"


_collectors: list[list[Problem]] = []
_unexpected: dict[tuple[str, str], Problem] = {}


@contextmanager
def expect_problems() -> Iterator[list[Problem]]:
    """Collect the problems of the block in a list, and keep them from failing the run."""
    _collectors.append([])
    try:
        yield _collectors[-1]
    finally:
        _collectors.pop()


def take_problems() -> list[Problem]:
    """The problems that nobody expected since the last call: of each kind, a kernel's first."""
    found = list(_unexpected.values())
    _unexpected.clear()
    return found


def report(problem: Problem) -> None:
    if _collectors:
        _collectors[-1].append(problem)
    else:
        _unexpected.setdefault((problem.kind, problem.kernel or problem.detail), problem)


def unsupported(what: str, kernel: str = "") -> NoReturn:
    problem = Problem("unsupported", kernel, f"the emulator lacks {what}")
    report(problem)
    raise Unsupported(str(problem))


def refusal(what: str) -> Callable[..., NoReturn]:
    """A function that stands for one the emulator lacks."""
    return lambda *_, **__: unsupported(what)


def fail(kernel: str, detail: str) -> NoReturn:
    problem = Problem("failure", kernel, detail)
    report(problem)
    raise KernelError(str(problem))
