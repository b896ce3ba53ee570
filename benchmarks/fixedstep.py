"""Races on the tutorials whose rivals take fixed steps: a gradient against cn, and the second-order form against alpha2."""

import math
import re
from collections.abc import Callable
from pathlib import Path

from measure import PARADIAG, Row, RunFailed, loosest_tolerance, power, run, tolerances, write_table

LONGEST = 600  # seconds for a run
Trial = Callable[[str, int, float], tuple[float, float]]  # from options, ranks and a time limit to the seconds and the error
LU = "-ksp_type preonly -pc_type lu"
SOLVERS = {
    "Cholesky": "-ksp_type preonly -pc_type cholesky -pc_factor_mat_ordering_type nd",
    "LU": LU,
    "CG, Jacobi": "-ksp_type cg -pc_type jacobi -ksp_rtol 1e-6",
    "CG, ILU": "-ksp_type cg -pc_type bjacobi -ksp_rtol 1e-6",
}
# Each takes one linear solve a step, and factors once. The drum's own Jacobian sees to that for alpha2.
RIVALS = {
    "cn": "-snes_type ksponly -snes_lag_preconditioner -2 -snes_lag_preconditioner_persists",
    "alpha2": "-snes_linesearch_type basic -snes_rtol 1e-5",  # its first step goes wrong under ksponly
}


def fastest(trial: Trial, options: str, error: float, limit: float = LONGEST) -> float:
    """The best of up to three runs on one and on two ranks; infinite if none reaches the error within the limit."""
    best = math.inf
    for ranks in (1, 2):
        try:
            for _ in range(3):
                seconds, reached = trial(options, ranks, min(best, limit) + 1)
                best = min(best, seconds if reached <= error else math.inf)
                if seconds > min(1.5 * best, 3) or reached > error:
                    break
        except RunFailed:  # PETSc's own factors are for one rank
            pass
    return best


def race(trial: Trial, rival: str, error: float) -> Row:
    """The rival is of second order, which gives the fewest steps that it needs."""
    stepper, steps = f"-ts_type {rival} {RIVALS[rival]}", 100
    while (reached := trial(f"{stepper} -steps {steps} {LU}", 1, LONGEST)[1]) > error:
        steps = math.ceil(1.02 * steps * math.sqrt(reached / error))
    theirs, solver = math.inf, "-"
    for name, options in SOLVERS.items():
        theirs, solver = min((theirs, solver), (fastest(trial, f"{stepper} -steps {steps} {options}", error, min(theirs, LONGEST)), name))
    tolerance, _ = loosest_tolerance(lambda tried: trial(f"{PARADIAG} {tolerances(tried)}", 1, LONGEST), error)
    ours = fastest(trial, f"{PARADIAG} {tolerances(tolerance)}", error)
    return {"error": power(error), "paradiag": ours, rival: theirs, "its steps": steps, "its solver": solver, "ratio": theirs / ours}


def gradient(out: Path) -> None:
    def solve(options: str, ranks: int, limit: float = LONGEST) -> tuple[float, list[float]]:
        result = run("tutorials/fit", f"-n 64 -gradient {options}", ranks, limit)
        return result["seconds"], [float(word) for word in result.text.split()[1:5]]

    coarse, fine = (solve(f"-ts_type cn {RIVALS['cn']} -steps {steps} {LU}", 1)[1] for steps in (1000, 2000))
    exact = [(4 * b - a) / 3 for a, b in zip(coarse, fine, strict=True)]

    def trial(options: str, ranks: int, limit: float) -> tuple[float, float]:
        seconds, found = solve(options, ranks, limit)
        return seconds, math.dist(found, exact) / math.hypot(*exact)

    write_table(out / "gradient.csv", [race(trial, "cn", error) for error in (1e-4, 1e-7)])


def second_order(out: Path) -> None:
    def trial(options: str, ranks: int, limit: float) -> tuple[float, float]:
        text = run("tutorials/drum", f"-n 64 {options} -log_view", ranks, limit).text
        return float(re.findall(r"^TSStep +\S+ +\S+ +(\S+)", text, re.M)[0]), float(re.findall(r"^error=(\S+)", text, re.M)[0])

    write_table(out / "second-order.csv", [race(trial, "alpha2", error) for error in (1e-3, 1e-4, 1e-6)])
