"""Running Python in a fresh process."""

import os
import subprocess
import sys
from pathlib import Path


def run_python(code, **environment):
    """Run `code` from the repository's root, insist that it succeeds, and return its output."""
    return run_process(code, **environment).stdout


def run_process(code, **environment):
    """The same, but return the finished process."""
    result = subprocess.run(
        [sys.executable, "-c", code],
        cwd=Path(__file__).parents[2],
        env=os.environ | {name: str(value) for name, value in environment.items()},
        capture_output=True,
        text=True,
        timeout=600,
        check=False,
    )
    assert result.returncode == 0, result.stderr
    return result
