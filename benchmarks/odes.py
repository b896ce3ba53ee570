"""The stiff ODEs of stiff.c: time at equal error against PETSc's steppers, and counts against SciPy's Radau."""

import math
from collections.abc import Callable, Sequence
from pathlib import Path

from measure import PARADIAG, Row, RunFailed, power, run, seconds_to_reach, write_table

RIVAL = "-ksp_type preonly -pc_type lu -ts_max_snes_failures -1 -ts_max_reject -1 -ts_max_steps 10000000 -ts_type"
RIVALS = {
    "bdf 5": f"{RIVAL} bdf -ts_bdf_order 5 -snes_rtol 1e-10 -snes_stol 1e-12",
    "rosw": f"{RIVAL} rosw -ts_rosw_type ra34pw2",
    "arkimex 5": f"{RIVAL} arkimex -ts_arkimex_type 5 -snes_rtol 1e-10 -snes_stol 1e-12",
}
Rates = Callable[[float, Sequence[float]], list[float]]


def robertson(_: float, y: Sequence[float]) -> list[float]:
    slow, fast = -0.04 * y[0] + 1e4 * y[1] * y[2], 3e7 * y[1] ** 2
    return [slow, -slow - fast, fast]


def hires(_: float, y: Sequence[float]) -> list[float]:
    binding = 280 * y[5] * y[7]
    return [
        -1.71 * y[0] + 0.43 * y[1] + 8.32 * y[2] + 0.0007,
        1.71 * y[0] - 8.75 * y[1],
        -10.03 * y[2] + 0.43 * y[3] + 0.035 * y[4],
        8.32 * y[1] + 1.71 * y[2] - 1.12 * y[3],
        -1.745 * y[4] + 0.43 * y[5] + 0.43 * y[6],
        -binding + 0.69 * y[3] + 1.71 * y[4] - 0.43 * y[5] + 0.69 * y[6],
        binding - 1.81 * y[6],
        -binding + 1.81 * y[6],
    ]


def oregonator(_: float, y: Sequence[float]) -> list[float]:
    return [77.27 * (y[1] + y[0] * (1 - 8.375e-6 * y[0] - y[1])), (y[2] - (1 + y[0]) * y[1]) / 77.27, 0.161 * (y[0] - y[2])]


def vanderpol(_: float, y: Sequence[float]) -> list[float]:
    return [y[1], 1e6 * ((1 - y[0] ** 2) * y[1] - y[0])]


PROBLEMS: list[tuple[Rates, float, float, list[float]]] = [  # with the end, atol / rtol and the start
    (robertson, 1e5, 1e-7, [1, 0, 0]),
    (hires, 321.8122, 1e-4, [1, 0, 0, 0, 0, 0, 0, 0.0057]),
    (oregonator, 360, 1e-2, [1, 2, 3]),
    (vanderpol, 2, 1, [2, 0]),
]


def milliseconds_to_reach(options: str, error: float) -> float:
    """The best of three runs; infinite if no tolerance reaches the error within ten seconds."""

    def trial(tolerance: float) -> tuple[float, float]:
        result = run("benchmarks/stiff", f"{options} -tolerance {tolerance}", limit=10)
        return result["seconds"], result["error"]

    try:
        return 1000 * seconds_to_reach(trial, error)
    except RunFailed:
        return math.inf


def error_control(out: Path) -> None:
    from scipy.integrate import solve_ivp

    rows: list[Row] = []
    for rates, end, ratio, start in PROBLEMS:
        problem = f"-problem {rates.__name__}"
        for tolerance in (1e-4, 1e-7, 1e-10):
            ours = run("benchmarks/stiff", f"{problem} -tolerance {tolerance} {PARADIAG} -ts_adapt_type basic -ts_view")
            peer = solve_ivp(rates, (0, end), start, "Radau", rtol=tolerance, atol=ratio * tolerance, first_step=1e-7)
            counts = {
                "error over it": ours["error"] / tolerance,
                "steps / functions / Jacobians / factors": " / ".join(
                    f"{ours[name]:.0f}" for name in ("steps", "functions", "jacobians", "block setups")
                ),
                "SciPy's Radau": f"{len(peer.t) - 1} / {peer.nfev} / {peer.njev} / {peer.nlu}",
            }
            steppers = {"paradiag": f"{PARADIAG} -ts_adapt_type basic", **RIVALS}
            times = {f"{name}, ms": milliseconds_to_reach(f"{problem} {options}", tolerance) for name, options in steppers.items()}
            rows.append({"problem": rates.__name__, "tolerance": power(tolerance), **counts, **times})
    write_table(out / "error-control.csv", rows)
