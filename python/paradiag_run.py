"""The command paradiag-run of the Python package. It stands outside the package, whose import would start MPI."""

import os
import signal
import sys
from pathlib import Path


def main() -> None:
    launcher = Path(__file__).parent / "paradiag/bin/paradiag-run"
    if not launcher.exists():
        sys.exit("paradiag-run: the launcher is built on 64-bit Linux only")
    for ignored_by_python in signal.SIGPIPE, signal.SIGXFSZ:
        signal.signal(ignored_by_python, signal.SIG_DFL)
    os.execv(launcher, ["paradiag-run", *sys.argv[1:]])
