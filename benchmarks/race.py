"""paradiag with a tolerance and nothing else, against the best error-controlled stepper and solver of PETSc that a search finds."""

import math
import re
import statistics
from dataclasses import dataclass, replace
from pathlib import Path

from measure import Result, Row, RunFailed, loosest_tolerance, run, tolerances, write_table

PROBLEMS = {
    "heat, 192²": "-problem heat -n 192",
    "forced heat, 128²": "-problem forced -T 0.5",
    "forced Allen-Cahn, 128²": "-problem reaction",
    "heat, 32³": "-problem heat3d -n 32",
    "forced heat, 32³": "-problem forced3d -n 32",
    "advection, 128²": "-problem advection",
}
COMMON = "-steps 10000 -ts_max_steps 10000000 -ts_max_reject -1 -ts_max_snes_failures -1"  # the first step is short
IMPLICIT = {
    "bdf 5": "bdf -ts_bdf_order 5 -snes_type ksponly",
    "arkimex 5": "arkimex -ts_arkimex_type 5 -snes_type ksponly",
    "rosw": "rosw -ts_rosw_type rodas3",
}
EXPLICIT = {"rk 5dp": "rk -ts_rk_type 5dp -explicit", "rk 8vr": "rk -ts_rk_type 8vr -explicit"}
SOLVERS = {
    "Jacobi": "-pc_type jacobi -ksp_rtol 1e-3",
    "ILU": "-pc_type bjacobi -ksp_rtol 1e-3",
    "BoomerAMG": "-pc_type hypre -ksp_rtol 1e-3",
}
LONGEST = 20  # seconds for a run, until a rival has finished


@dataclass(frozen=True)
class Entry:
    name: str
    options: str
    tolerance: float = 0
    ranks: int = 2
    seconds: float = math.inf
    program: str = "benchmarks/pde"


START = Entry("", "")


def command_of(entry: Entry) -> str:
    return f"{entry.options} {COMMON} {tolerances(entry.tolerance)}"


def attempt(entry: Entry, limit: float) -> tuple[float, float]:
    """The seconds and the error; both infinite if the run fails or takes too long."""
    timed = entry.program == START.program
    try:
        result = run(entry.program, command_of(entry) + ("" if timed else " -log_view"), entry.ranks, limit + 1)
    except RunFailed:
        return math.inf, math.inf
    seconds = result["seconds"] if timed else float(re.findall(r"^TSStep +\S+ +\S+ +(\S+)", result.text, re.M)[0])
    return seconds, Result(result.text.split("****")[0])["error"]


def loosest(entry: Entry, error: float, limit: float) -> Entry:
    tolerance, seconds = loosest_tolerance(lambda tried: attempt(replace(entry, tolerance=tried), limit), error, limit)
    return replace(entry, tolerance=tolerance, seconds=seconds)


def faster(best: Entry, other: Entry, error: float) -> Entry:
    seconds, reached = attempt(other, min(best.seconds, LONGEST))
    return replace(other, seconds=seconds) if reached <= error and seconds < best.seconds else best


def best_of(problem: str, steppers: dict[str, str], solvers: dict[str, str], error: float, start: Entry = START) -> Entry:
    """Each stepper finds its tolerance with the first solver, and the winner tries the other solvers and one rank."""
    best = Entry("-", "")
    (label, solver), *others = solvers.items()
    for name, stepper in steppers.items():
        entry = replace(start, name=name + label, options=f"{problem} -ts_type {stepper} {solver}")
        entry = loosest(entry, error, min(1.5 * best.seconds, LONGEST))
        best = min(best, entry, key=lambda e: e.seconds)
    if best.seconds == math.inf:
        return best
    first = best
    for other, options in others:
        best = faster(best, replace(first, name=first.name.replace(label, other), options=f"{first.options} {options}"), error)
    return faster(best, replace(best, ranks=1), error)


def race(out: Path) -> None:
    rows: list[Row] = []
    for title, problem in PROBLEMS.items():
        krylov = "-ksp_type " + ("bcgs" if "advection" in problem else "cg")
        for error in (1e-4, 1e-7):
            entries = [
                best_of(problem, {"paradiag": "paradiag"}, {"": ""}, error),
                best_of(problem, IMPLICIT, {f", {name}": f"{krylov} {options}" for name, options in SOLVERS.items()}, error),
                best_of(problem, EXPLICIT, {"": ""}, error),
            ]
            rounds = [[attempt(e, LONGEST)[0] if e.seconds < 5 else e.seconds for e in entries] for _ in range(2)]
            ours, implicit, explicit = (statistics.median([e.seconds, *times]) for e, *times in zip(entries, *rounds, strict=True))
            rivals = {"best implicit": entries[1].name, "its seconds": implicit, "ratio": implicit / ours, "ratio to rk": explicit / ours}
            rows.append({"problem": title, "error": error, "paradiag": ours, **rivals})
    write_table(out / "race.csv", rows)
