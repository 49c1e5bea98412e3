"""Run the installed command as a user would."""

import subprocess
import sys
from pathlib import Path

BIN = Path(sys.executable).parent


def gridclear(*arguments, cwd, **more):
    command = [BIN / "gridclear", *map(str, arguments)]
    return subprocess.run(command, cwd=cwd, capture_output=True, text=True, timeout=200, **more)
