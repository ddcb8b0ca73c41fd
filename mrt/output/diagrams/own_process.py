"""Runs a short program in another Python, for work that needs process-wide settings."""

import os
import subprocess
import sys
from collections.abc import Mapping
from pathlib import Path

_SAME_PACKAGES = "import sys\nsys.path[:] = sys.argv[1:]\n"


class ProgramFailed(Exception):
    """Its text is the last line of the program's complaint."""


def run_python(program: str, given: bytes, variables: Mapping[str, str] | None = None) -> bytes:
    """What `program` writes when it reads `given`. It has `sys` imported."""
    # mrt may have been found through a relative entry, such as that for the current folder.
    folders = [*filter(os.path.isabs, sys.path), str(Path(__file__).parents[3])]
    try:
        return subprocess.run(
            [sys.executable, "-c", _SAME_PACKAGES + program, *folders],
            input=given,
            env={**os.environ, **(variables or {})},
            capture_output=True,
            check=True,
        ).stdout
    except subprocess.CalledProcessError as error:
        reason = error.stderr.decode(errors="replace").strip().rpartition("\n")[2]
    except OSError as error:
        reason = str(error)
    raise ProgramFailed(reason)
