"""The race on the programs of benchmarks/applications, and their work-precision diagrams."""

import math
import tempfile
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from measure import Row, label_seconds, panels, power, run, tolerances, write_table
from race import IMPLICIT, NO_LIMITS, Entry, attempt, best_of, median_seconds, untuned

ERRORS = (1e-4, 1e-7)
LONGEST = 8  # seconds for a rival's run
REFERENCE = f"{IMPLICIT['bdf 5']} {NO_LIMITS} {tolerances(3e-12)}"
STEPPERS = {
    "bdf 5": IMPLICIT["bdf 5"],
    "bdf 3": "-ts_type bdf -ts_bdf_order 3 -snes_type ksponly",
    "rosw": IMPLICIT["rosw"],
}
INEXACT = "-ksp_rtol 1e-3"
LAGGED = "-ksp_rtol 1e-4 -snes_lag_preconditioner 20 -snes_lag_preconditioner_persists"
SYMMETRIC = {
    "CG, ILU": f"-ksp_type cg {INEXACT}",
    "CG, Jacobi": f"-ksp_type cg -pc_type jacobi {INEXACT}",
    "CG, BoomerAMG": f"-ksp_type cg -pc_type hypre {LAGGED}",
}
GENERAL = {
    "BiCGStab, ILU": f"-ksp_type bcgs {INEXACT}",
    "GMRES, ILU": f"-ksp_type gmres {INEXACT}",
    "CG, ILU": SYMMETRIC["CG, ILU"],
    "CG, Jacobi": SYMMETRIC["CG, Jacobi"],
}
BLOCKED = {
    "BiCGStab, block ILU": f"-dm_mat_type baij -ksp_type bcgs {INEXACT}",
    "GMRES, block ILU": f"-dm_mat_type baij -ksp_type gmres {INEXACT}",
    "BiCGStab, block Jacobi": f"-dm_mat_type baij -ksp_type bcgs -pc_type pbjacobi {INEXACT}",
}
DIRECT = {
    "lagged UMFPACK": f"-pc_type lu -pc_factor_mat_solver_type umfpack {LAGGED}",
    "lagged MUMPS": f"-pc_type lu -pc_factor_mat_solver_type mumps {LAGGED}",
    "lagged LU": f"-pc_type lu -pc_factor_shift_type nonzero {LAGGED}",
}


@dataclass(frozen=True)
class Application:
    kind: str
    program: str
    problem: str
    solvers: Mapping[str, str]  # of the rival; the first is the safest
    ranks: int = 2  # on which the rival's search starts


APPLICATIONS = [
    Application("variable coefficients", "aquifer", "", SYMMETRIC),
    Application("nonlinear diffusion", "aquifer", "-gamma 1.5", GENERAL),
    Application("several fields", "chemotaxis", "", BLOCKED),
    Application("a mass matrix", "plate", "", SYMMETRIC),
    Application("a saddle point", "filter", "", DIRECT, 1),
    Application("a front", "marshak", "", GENERAL),
]


def with_reference(application: Application, file: Path) -> Entry:
    """The reference comes from bdf, so that it owes nothing to paradiag."""
    program, solver = f"benchmarks/applications/{application.program}", next(iter(application.solvers.values()))
    run(program, f"{application.problem} {REFERENCE} {solver} -ksp_rtol 1e-5 -save {file}", application.ranks)
    return Entry(program, f"{application.problem} -reference {file}", application.ranks)


def sample(loose: Entry, tight: Entry) -> list[tuple[Entry, float]]:
    """Runs and their errors, in steps of about a decade from below the loose tolerance to the tight one, each as the nearer is tuned."""
    count = max(round(math.log10(loose.tolerance / tight.tolerance)), 1)
    points = []
    for k in range(-1, count + 1):
        entry = replace(loose if 2 * k < count else tight, tolerance=loose.tolerance * (tight.tolerance / loose.tolerance) ** (k / count))
        seconds, error = attempt(entry)
        points.append((replace(entry, seconds=seconds), error))
    return sorted((point for point in points if point[1] < math.inf), key=lambda point: -point[1])


def draw(axis: Any, title: str, curves: Mapping[str, list[tuple[Entry, float]]]) -> None:
    for (label, points), style in zip(curves.items(), ["o-", "s--"], strict=True):
        axis.loglog([error for _, error in points], [entry.seconds for entry, _ in points], style, label=label)
    axis.set(title=title, xlabel="error", ylabel="seconds")
    label_seconds(axis)
    axis.invert_xaxis()


def applications(out: Path) -> None:
    figure, axes = panels(3, 2, 0.75)
    rows: list[Row] = []
    summary: list[Row] = []
    points: list[Row] = []
    for application, axis in zip(APPLICATIONS, axes, strict=True):
        with tempfile.TemporaryDirectory() as folder:
            start = with_reference(application, Path(folder, "reference"))
            pairs = [(untuned(start, error), best_of(start, STEPPERS, application.solvers, error, LONGEST)) for error in ERRORS]
            times = [median_seconds(pair) for pair in pairs]
            curves = {"paradiag": sample(*(pair[0] for pair in pairs)), "best rival": sample(*(pair[1] for pair in pairs))}
        draw(axis, application.kind, curves)
        ratios = {}
        for error, (_, rival), (ours, theirs) in zip(ERRORS, pairs, times, strict=True):
            ratios[f"at {power(error)}"] = f"{theirs / ours:.2g}"
            outcome = {"paradiag": ours, "best rival": rival.name, "its seconds": theirs, "ratio": theirs / ours}
            rows.append({"kind": application.kind, "error": power(error), **outcome})
        summary.append({"application with": application.kind, **ratios})
        points += [
            {"kind": application.kind, "stepper": e.name, "ranks": e.ranks, "tolerance": e.tolerance, "error": error, "seconds": e.seconds}
            for curve in curves.values()
            for e, error in curve
        ]
        print(summary[-1], flush=True)
    axes[0].legend()
    figure.savefig(out / "work-precision.png")
    write_table(out / "work-precision.csv", points, show=False)
    write_table(out / "applications-summary.csv", summary, show=False)
    write_table(out / "applications.csv", rows)
