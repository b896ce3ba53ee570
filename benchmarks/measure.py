"""Runs the programs, and writes tables and plots."""

import csv
import math
import os
import re
import shlex
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parent.parent
BUILD = ROOT / os.environ.get("BUILD", "build")
LIBRARY = BUILD / "lib" / ("libparadiag.dylib" if sys.platform == "darwin" else "libparadiag.so")
PARADIAG = f"-dll_append {shlex.quote(str(LIBRARY))} -ts_type paradiag"
DIRECT = "-alphacirc_ksp_type preonly"
ENV = dict(os.environ, OMPI_ALLOW_RUN_AS_ROOT="1", OMPI_ALLOW_RUN_AS_ROOT_CONFIRM="1", OMP_NUM_THREADS="1")
Row = Mapping[str, object]


class RunFailed(Exception):
    pass


@dataclass
class Result:
    text: str

    def __getitem__(self, name: str) -> float:
        """The number after the last `name=`."""
        return float(re.findall(rf"\b{name}=([-+\w.]+)", self.text)[-1])


def run(program: str, options: str, ranks: int = 1, limit: float = 3600) -> Result:
    command = ["timeout", str(limit), "mpiexec", "--oversubscribe", "-n", str(ranks), str(BUILD / program), *shlex.split(options)]
    done = subprocess.run(command, env=ENV, stdin=subprocess.DEVNULL, capture_output=True, text=True, check=False)
    if done.returncode:
        raise RunFailed(f"{shlex.join(command)}\n{done.stderr[:1000]}")
    return Result(done.stdout)


def run_with_report(program: str, options: str, ranks: int) -> tuple[Result, list[dict[str, str]]]:
    with tempfile.NamedTemporaryFile("r", suffix=".csv") as file:
        result = run(program, f"{options} -ts_view -ts_paradiag_report {file.name}", ranks)
        return result, list(csv.DictReader(file))


def loosest_tolerance(trial: Callable[[float], tuple[float, float]], error: float, limit: float = math.inf) -> tuple[float, float]:
    """The loosest tolerance, in half decades, at which a trial reaches the error, and its seconds: infinite if none does within the limit.
    A trial gives its seconds and its error."""
    tolerance = 100 * error
    while tolerance > max(error / 20000, 5e-15):
        seconds, reached = trial(tolerance)
        if reached <= error or seconds > limit:
            return tolerance, seconds if reached <= error else math.inf
        tolerance /= math.sqrt(10) ** max(1, int(2 * math.log10(min(reached, 1) / error)))
    return tolerance, math.inf


def seconds_to_reach(trial: Callable[[float], tuple[float, float]], error: float) -> float:
    """The best of three runs at that tolerance."""
    tolerance, seconds = loosest_tolerance(trial, error)
    return seconds if seconds == math.inf else min(seconds, *(trial(tolerance)[0] for _ in range(2)))


def tolerances(tolerance: float) -> str:
    return f"-ts_rtol {tolerance:.1e} -ts_atol {tolerance:.1e}"


def alternate(runs: Sequence[tuple[str, int]], rounds: int = 3) -> list[tuple[float, Result]]:
    """The median seconds of each (options, ranks) of benchmarks/pde, taken in turn so that drift hits all alike."""
    results = [[run("benchmarks/pde", options, ranks) for options, ranks in runs] for _ in range(rounds)]
    return [(statistics.median(r["seconds"] for r in column), column[0]) for column in zip(*results, strict=True)]


def write_table(path: Path, rows: Sequence[Row], show: bool = True) -> None:
    cells = [[f"{value:.3g}" if isinstance(value, float) else str(value) for value in row.values()] for row in rows]
    with path.open("w", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows([list(rows[0]), *cells])
    if show:
        print(f"\n{path}", *("| " + " | ".join(line) + " |" for line in [list(rows[0]), *cells]), sep="\n", flush=True)


def panels(columns: int, rows: int = 1) -> tuple[Any, list[Any]]:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(4.4 * columns, 3.6 * rows), dpi=90, layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False).flat)
    for axis in axes:
        axis.grid(alpha=0.3)
    return figure, axes


def main(parts: Mapping[str, Callable[[Path], None]], default: Sequence[str] = ()) -> None:
    if len(sys.argv) < 2 or not set(sys.argv[2:]) <= parts.keys():
        sys.exit(f"usage: {sys.argv[0]} FOLDER [{' '.join(parts)}]")
    out = Path(sys.argv[1])
    out.mkdir(parents=True, exist_ok=True)
    for name in sys.argv[2:] or default or parts:
        parts[name](out)
