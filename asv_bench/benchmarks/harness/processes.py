"""Running in a new interpreter, which holds nothing of asv's or of the other benchmarks'."""

import pickle
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

_SERVE = """
import pickle, sys, warnings
answers, sys.stdout = sys.stdout.buffer, sys.stderr
function, args = pickle.load(sys.stdin.buffer)
warnings.simplefilter("ignore", sys.modules["gpuad"].Notice)
pickle.dump(function(*args), answers)
"""


def in_new_process(function: Callable[..., Any], *args: Any) -> Any:
    """The result of `function(*args)`, for a function at the top of a benchmark module."""
    import_root = Path(__file__).parents[__name__.count(".")]
    answer = subprocess.check_output(
        [sys.executable, "-c", _SERVE], input=pickle.dumps((function, args)), cwd=import_root
    )
    return pickle.loads(answer)
