"""paradiag with a tolerance and nothing else, against the best error-controlled stepper and solver of PETSc that a search finds."""

import math
import statistics
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from measure import PARADIAG, Row, RunFailed, loosest_tolerance, power, run, tolerances, write_table

PROBLEMS = {
    "heat, 192²": "-problem heat -n 192",
    "forced heat, 128²": "-problem forced -T 0.5",
    "forced Allen-Cahn, 128²": "-problem reaction",
    "heat, 32³": "-problem heat3d -n 32",
    "forced heat, 32³": "-problem forced3d -n 32",
    "advection, 128²": "-problem advection",
}
NO_LIMITS = "-ts_max_steps 10000000 -ts_max_reject -1 -ts_max_snes_failures -1"
IMPLICIT = {
    "bdf 5": "-ts_type bdf -ts_bdf_order 5 -snes_type ksponly",
    "arkimex 5": "-ts_type arkimex -ts_arkimex_type 5 -snes_type ksponly",
    "rosw": "-ts_type rosw -ts_rosw_type rodas3",
}
EXPLICIT = {"rk 5dp": "-ts_type rk -ts_rk_type 5dp -explicit", "rk 8vr": "-ts_type rk -ts_rk_type 8vr -explicit"}
PRECONDITIONERS = {"Jacobi": "-pc_type jacobi", "ILU": "-pc_type bjacobi", "BoomerAMG": "-pc_type hypre"}
LONGEST = 20  # seconds for a run, until a rival has finished
FAR_BEHIND = 5  # an explicit method that is this many times slower than paradiag is stopped
START_UP = 1  # seconds that a run may take besides its solve


@dataclass(frozen=True)
class Entry:
    """A way to solve a problem. The program prints its seconds and its error."""

    program: str
    problem: str
    ranks: int = 2
    stepper: str = "-"
    solver: str = ""
    options: str = ""
    tolerance: float = 0
    seconds: float = math.inf

    @property
    def name(self) -> str:
        return f"{self.stepper}, {self.solver}" if self.solver else self.stepper


def attempt(entry: Entry, limit: float = LONGEST) -> tuple[float, float]:
    """The seconds and the error; both infinite if the run fails or takes too long."""
    options = f"{entry.problem} {entry.options} {NO_LIMITS} {tolerances(entry.tolerance)}"
    try:
        result = run(entry.program, options, entry.ranks, limit + START_UP)
    except RunFailed:
        return math.inf, math.inf
    return result["seconds"], result["error"]


def loosest(entry: Entry, error: float, limit: float) -> Entry:
    tolerance, seconds = loosest_tolerance(lambda tried: attempt(replace(entry, tolerance=tried), limit), error, limit)
    return replace(entry, tolerance=tolerance, seconds=seconds)


def faster(best: Entry, other: Entry, error: float) -> Entry:
    """A variant that is faster but misses the error gets one tighter tolerance."""
    seconds, reached = attempt(other, best.seconds)
    if reached > error and seconds < best.seconds:
        other = replace(other, tolerance=other.tolerance / math.sqrt(10))
        seconds, reached = attempt(other, best.seconds)
    return replace(other, seconds=seconds) if reached <= error and seconds < best.seconds else best


def best_of(start: Entry, steppers: Mapping[str, str], solvers: Mapping[str, str], error: float, limit: float = LONGEST) -> Entry:
    """Each stepper finds its tolerance with the first solver. The winner tries the other solvers, and the other of one and two ranks."""
    best = start
    (solver, solving), *others = solvers.items()
    for stepper, stepping in steppers.items():
        entry = replace(start, stepper=stepper, solver=solver, options=f"{stepping} {solving}")
        best = min(best, loosest(entry, error, min(1.5 * best.seconds, limit)), key=lambda e: e.seconds)
    if best.seconds == math.inf:
        return best
    for solver, solving in others:
        best = faster(best, replace(best, solver=solver, options=f"{steppers[best.stepper]} {solving}"), error)
    return faster(best, replace(best, ranks=3 - best.ranks), error)


def untuned(start: Entry, error: float) -> Entry:
    return best_of(replace(start, ranks=2), {"paradiag": PARADIAG}, {"": ""}, error)


def median_seconds(entries: Sequence[Entry]) -> list[float]:
    """Of three runs, taken in turn so that drift hits all alike."""
    rounds = [[attempt(entry)[0] if entry.seconds < math.inf else math.inf for entry in entries] for _ in range(2)]
    return [statistics.median([entry.seconds, *times]) for entry, *times in zip(entries, *rounds, strict=True)]


def periodic(out: Path) -> None:
    rows: list[Row] = []
    for title, problem in PROBLEMS.items():
        start = Entry("benchmarks/pde", f"{problem} -steps 10000")  # the first step is short
        krylov = f"-ksp_type {'bcgs' if 'advection' in problem else 'cg'} -ksp_rtol 1e-3"
        for error in (1e-4, 1e-7):
            plain = untuned(start, error)
            rival = best_of(start, IMPLICIT, {name: f"{krylov} {options}" for name, options in PRECONDITIONERS.items()}, error)
            ours, implicit, explicit = median_seconds([plain, rival, best_of(start, EXPLICIT, {"": ""}, error, FAR_BEHIND * plain.seconds)])
            rivals = {"best implicit": rival.name, "its seconds": implicit, "ratio": implicit / ours}
            to_explicit = explicit / ours if explicit < math.inf else f"over {FAR_BEHIND}"
            rows.append({"problem": title, "error": power(error), "paradiag": ours, **rivals, "ratio to rk": to_explicit})
    write_table(out / "periodic.csv", rows)
