"""The DOLFINx tutorial, whose time goes into assembly from Python, against the best-tuned bdf."""

import shlex
import sys
from pathlib import Path

from measure import ENV, LIBRARY, ROOT, Row, RunFailed, power, run, seconds_to_reach, tolerances, write_table

RIVAL = "-ts_type bdf -ts_bdf_order 5 -snes_type ksponly"
SOLVERS = {"CG, Jacobi": "-ksp_type cg -pc_type jacobi -ksp_rtol 1e-4", "CG, ILU": "-ksp_type cg -pc_type ilu -ksp_rtol 1e-4"}


def trial(options: str, tolerance: float) -> tuple[float, float]:
    script = shlex.join([str(ROOT / "tutorials/with_dolfinx.py"), "-dll_append", str(LIBRARY)])
    result = run(sys.executable, f"{script} -n 32 {options} {tolerances(tolerance)}")
    return result["seconds"], result["error"]


def fastest(options: str, error: float) -> float:
    return seconds_to_reach(lambda tolerance: trial(options, tolerance), error)


def dolfinx(out: Path) -> None:
    ENV["PYTHONPATH"] = f"{ROOT / 'python'}:{ENV.get('PYTHONPATH', '')}"
    try:
        trial("", 1e-2)  # compiles the forms
    except RunFailed as failure:
        print(f"\nThe part dolfinx is left out, since it needs DOLFINx for this PETSc:\n{failure}")
        return
    rows: list[Row] = []
    for error in (1e-4, 1e-7):
        ours = fastest("", error)
        theirs, solver = min((fastest(f"{RIVAL} {options}", error), name) for name, options in SOLVERS.items())
        rows.append({"error": power(error), "paradiag": ours, "bdf 5": theirs, "its solver": solver, "ratio": theirs / ours})
    write_table(out / "dolfinx.csv", rows)
