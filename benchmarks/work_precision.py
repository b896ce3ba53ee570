"""Time against error for paradiag and PETSc's own steppers, each with the solver and the rank count that suit it best."""

import math
from dataclasses import asdict, dataclass
from itertools import pairwise
from pathlib import Path

from measure import RunFailed, panels, run, write_table

LONGEST = 2.5  # seconds: a sweep ends after its first run that is longer
FINEST = 1e-10
TARGETS = [1e-4, 1e-7, 1e-10]
PROBLEMS = {
    "heat": "heat, 128²",
    "forced": "forced heat, 128²",
    "reaction": "forced Allen-Cahn, 128²",
    "heat3d": "heat, 28³",
    "advection": "advection, 128²",
}
IMPLICIT = {
    "beuler": [""],
    "cn": [""],
    "bdf": ["-ts_bdf_order 6"],
    "arkimex": ["-ts_arkimex_type 4", "-ts_arkimex_type 5"],
    "rosw": ["-ts_rosw_type 4l"],
}
NEWTON = "-snes_rtol 1e-10 -snes_linesearch_type basic"
LAGGED = "-snes_lag_jacobian 50 -snes_lag_jacobian_persists"
Solver = tuple[str, int]  # options and ranks


@dataclass
class Point:
    problem: str
    stepper: str
    variant: str
    solver: str
    ranks: int
    steps: int
    error: float
    seconds: float


def rival_solvers(problem: str) -> list[Solver]:
    factor = "lu" if problem == "advection" else "cholesky"
    krylov = "-ksp_rtol 1e-10 -ksp_type " + ("gmres" if problem == "advection" else "cg")
    lag = LAGGED if problem == "reaction" else ""
    direct = f"{lag} -ksp_type preonly -pc_factor_mat_ordering_type nd -pc_type"
    solvers = [(f"{krylov} -pc_type bjacobi", 2), (f"{krylov} -pc_type jacobi", 2), (f"{direct} lu", 1)]
    solvers += [(f"{lag} -ksp_type preonly -pc_type {factor} -pc_factor_mat_solver_type mumps", 2)]
    if problem != "advection":
        solvers += [(f"{direct} cholesky", 1), (f"{lag} {krylov} -pc_type hypre", 2)]
    return solvers


def attempt(problem: str, stepper: str, variant: str, solver: Solver, steps: int, limit: float) -> Point | None:
    options = f"-problem {problem} -ts_adapt_type none {NEWTON} -ts_type {stepper} {variant} {solver[0]} -steps {steps}"
    try:
        result = run("benchmarks/pde", options, solver[1], limit + 1)
    except RunFailed:
        return None
    error = result["error"] if result["error"] < 1 else math.inf
    return Point(problem, stepper, variant, " ".join(solver[0].split()), solver[1], int(result["steps"]), error, result["seconds"])


def fastest(problem: str, stepper: str, variant: str, solvers: list[Solver], steps: int) -> Solver:
    best, seconds = solvers[0], 2 * LONGEST
    for solver in solvers:
        point = attempt(problem, stepper, variant, solver, steps, seconds)
        if point and point.seconds < seconds:
            best, seconds = solver, point.seconds
    return best


def sweep(problem: str, stepper: str, variant: str, few: Solver, many: Solver, steps: int = 4) -> list[Point]:
    """Doubles the steps, with one solver for few of them and one for many."""
    points: list[Point] = []
    failures = 0
    while failures < 3 and not (points and (points[-1].seconds > LONGEST or points[-1].error < FINEST)):
        point = attempt(problem, stepper, variant, few if steps < 128 else many, steps, 3 * LONGEST)
        points += [point] if point else []
        failures += not point
        steps *= 4 if stepper == "beuler" or (point and point.error > 1e-2) else 2
    return [point for point in points if point.error < 1]


def measure_problem(problem: str) -> list[list[Point]]:
    few, many = (fastest(problem, "cn", "", rival_solvers(problem), steps) for steps in (48, 384))
    curves = [sweep(problem, stepper, variant, few, many, 8) for stepper, variants in IMPLICIT.items() for variant in variants]
    if problem != "reaction":  # TSIRK takes its matrix as it was at the start of a step, and has no direct solver
        krylov = ("-ksp_rtol 1e-11 -pc_type pbjacobi -ksp_type bcgs", 2)
        curves.append(sweep(problem, "irk", "-ts_irk_nstages 4", krylov, krylov, 8))
    curves += [sweep(problem, "rk", f"-explicit -ts_rk_type {kind}", ("", 2), ("", 2), 32) for kind in ("4", "8vr")]
    ours = fastest(problem, "paradiag", "-ts_paradiag_nodes 8", [("", 2), ("-pc_type ilu", 2)], 16)
    return curves + [sweep(problem, "paradiag", f"-ts_paradiag_nodes {nodes}", ours, ours, 1) for nodes in (4, 8, 12)]


def seconds_to_reach(curve: list[Point], error: float) -> float:
    """Interpolated on the logarithmic plot; infinite if the sweep ended before."""
    times = [point.seconds for point in curve if point.error <= error]
    for a, b in pairwise(curve):
        if a.error > error >= b.error:
            times.append(a.seconds * (b.seconds / a.seconds) ** (math.log(a.error / error) / math.log(a.error / b.error)))
    return min(times, default=math.inf)


def summarize(problem: str, curves: list[list[Point]], error: float) -> dict[str, object]:
    def best(*steppers: str) -> tuple[float, str]:
        return min((seconds_to_reach(curve, error), curve[0].stepper) for curve in curves if curve[0].stepper in steppers)

    ours, (implicit, name) = best("paradiag")[0], best(*IMPLICIT, "irk")
    explicit = best("rk")[0] if any(curve[0].stepper == "rk" for curve in curves) else math.inf
    row = {"problem": problem, "error": error, "paradiag": ours, "best implicit": implicit, "which": name if implicit < math.inf else "-"}
    return {**row, "rk": explicit}


def work_precision(out: Path) -> None:
    figure, axes = panels(3, 2)
    colours = {name: f"C{k}" for k, name in enumerate([*IMPLICIT, "irk", "rk"])} | {"paradiag": "black"}
    points, summary, legend = [], [], {}
    for axis, (problem, title) in zip(axes, PROBLEMS.items(), strict=False):
        curves = [curve for curve in measure_problem(problem) if curve]
        for curve in curves:
            name = curve[0].stepper
            style = {"color": colours[name], "linewidth": 2 if name == "paradiag" else 1, "markersize": 3}
            (legend[name],) = axis.loglog([p.seconds for p in curve], [p.error for p in curve], "o-", **style)
        axis.set(title=title, xlabel="seconds, set-up included", ylabel="largest error", ylim=(1e-12, 1e-1))
        points += [asdict(point) for curve in curves for point in curve]
        summary += [summarize(problem, curves, error) for error in TARGETS]
    axes[-1].axis("off")
    axes[-1].legend(legend.values(), legend.keys(), loc="center", title="a line for each order")
    figure.savefig(out / "work-precision.png")
    write_table(out / "work-precision.csv", points, show=False)
    write_table(out / "time-to-accuracy.csv", summary)
