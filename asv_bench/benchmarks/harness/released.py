"""Running a benchmark's function against the source of an earlier commit."""

import io
import pickle
import subprocess
import sys
import tarfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

REPOSITORY = Path(__file__).parents[3]

_SERVE = """
import pathlib, pickle, sys, warnings
source = pathlib.Path(sys.argv[1])
sys.path[:0] = [str(source), str(source / "kernels")]
import gpuad, gpuad_kernels
for package in (gpuad, gpuad_kernels):
    assert source in pathlib.Path(package.__file__).parents, package.__file__
warnings.simplefilter("ignore", gpuad.Notice)
answers, sys.stdout = sys.stdout.buffer, sys.stderr
function, args = pickle.load(sys.stdin.buffer)
pickle.dump(function(*args), answers)
"""


@contextmanager
def source_of(commit: str) -> Iterator[Path]:
    """A temporary folder with that commit's packages. The benchmark is n/a if git has none."""
    command = ["git", "archive", commit, "gpuad", "kernels"]
    try:
        archive = subprocess.run(command, cwd=REPOSITORY, capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError) as error:
        raise NotImplementedError(f"git cannot give commit {commit}.") from error
    with TemporaryDirectory() as folder:
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
        yield Path(folder)


def with_source(source: Path, function: Callable[..., Any], *args: Any) -> Any:
    """As `in_new_process`, with gpuad imported from `source`."""
    answer = subprocess.check_output(
        [sys.executable, "-c", _SERVE, source],
        input=pickle.dumps((function, args)),
        cwd=Path(__file__).parents[__name__.count(".")],
    )
    return pickle.loads(answer)
