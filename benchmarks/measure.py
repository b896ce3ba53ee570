"""Runs the programs, and writes tables and plots."""

import csv
import math
import os
import re
import shlex
import statistics
import subprocess
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parent.parent
BUILD = ROOT / os.environ.get("BUILD", "build")
LIBRARY = BUILD / "lib" / ("libparadiag.dylib" if sys.platform == "darwin" else "libparadiag.so")
PUBLISHED = ROOT / "docs/results"
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
PARADIAG = f"-dll_append {shlex.quote(str(LIBRARY))} -ts_type paradiag"
DIRECT = "-alphacirc_ksp_type preonly"
ENV = dict(os.environ, OMPI_ALLOW_RUN_AS_ROOT="1", OMPI_ALLOW_RUN_AS_ROOT_CONFIRM="1", OMP_NUM_THREADS="1")
UNSTABLE = 3e-4  # a run that fails at a looser tolerance may still succeed at a tighter one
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


def loosest_tolerance(trial: Callable[[float], tuple[float, float]], error: float, limit: float = math.inf) -> tuple[float, float]:
    """The loosest tolerance, in half decades, at which a trial reaches the error, and its seconds: infinite if none does within the limit.
    A trial gives its seconds and its error."""
    tolerance = 100 * error
    while tolerance > max(error / 20000, 5e-15):
        seconds, reached = trial(tolerance)
        if seconds == math.inf and tolerance > UNSTABLE:
            tolerance /= 10
            continue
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


def power(value: float) -> str:
    return f"1e{round(math.log10(value))}"


def alternate(runs: Sequence[tuple[str, int]], rounds: int = 3) -> list[tuple[float, Result]]:
    """The median seconds of each (options, ranks) of benchmarks/pde, taken in turn so that drift hits all alike."""
    results = [[run("benchmarks/pde", options, ranks) for options, ranks in runs] for _ in range(rounds)]
    return [(statistics.median(r["seconds"] for r in column), column[0]) for column in zip(*results, strict=True)]


def markdown(path: Path) -> str:
    with path.open(newline="") as file:
        names, *rows = csv.reader(file)
    lines = ["| " + " | ".join(cells) + " |\n" for cells in [names, *rows]]
    return lines[0] + "|---" * len(names) + "|\n" + "".join(lines[1:])


def write_table(path: Path, rows: Sequence[Row], show: bool = True) -> None:
    def cell(value: object) -> str:
        return str(value) if not isinstance(value, float) else f"{float(f'{value:.3g}'):g}" if math.isfinite(value) else "-"

    with path.open("w", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows([list(rows[0]), *([cell(value) for value in row.values()] for row in rows)])
    if show:
        print(f"\n{path}\n{markdown(path)}", end="", flush=True)


def with_current_tables(page: Path) -> str:
    """The page's text, where each table after a line `<!-- FILE.csv -->` is that file of docs/results."""
    return re.sub(r"(<!-- (\S+\.csv) -->\n)(\|.*\n)*", lambda found: found[1] + markdown(PUBLISHED / found[2]), page.read_text())


def panels(columns: int, rows: int = 1, scale: float = 1) -> tuple[Any, list[Any]]:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(4.4 * columns * scale, 3.6 * rows * scale), dpi=90, layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False).flat)
    for axis in axes:
        axis.grid(alpha=0.3)
    return figure, axes


def label_seconds(axis: Any) -> None:
    low, high = axis.get_ylim()
    ticks = [tick for exponent in range(-3, 3) for digit in (1, 2, 5) if low <= (tick := digit * 10.0**exponent) <= high]
    axis.set_yticks(ticks, [f"{tick:g}" for tick in ticks])
    axis.minorticks_off()


def main(parts: Mapping[str, Callable[[Path], None]], default: Sequence[str] = ()) -> None:
    """Results that go to docs/results also replace the tables of the pages."""
    names = list(parts) if sys.argv[2:] == ["all"] else sys.argv[2:] or default or list(parts)
    if len(sys.argv) < 2 or not set(names) <= parts.keys():
        sys.exit(f"usage: {sys.argv[0]} FOLDER [all | {' '.join(parts)}]")
    out = Path(sys.argv[1])
    out.mkdir(parents=True, exist_ok=True)
    for name in names:
        parts[name](out)
    for page in PAGES if out.resolve() == PUBLISHED else []:
        page.write_text(with_current_tables(page))
