#!/usr/bin/env python3
"""The experiments of Caklovic, Speck and Frank (arXiv:2103.12571): their Tables 1 and 2, and their iteration counts."""

import re
from pathlib import Path

from measure import DIRECT, PARADIAG, Result, Row, main, panels, run, write_table

# problem, points a side, order in space, nodes, steps, interval, and the error of sequential collocation in exact arithmetic
ROWS = [
    ("heat", 450, 2, 1, 32, 0.1, 3.53e-6),
    ("heat", 400, 4, 2, 32, 0.1, 7.23e-10),
    ("heat", 300, 6, 3, 16, 0.1, 2.98e-13),
    ("heat", 350, 2, 1, 64, 0.32, 4.60e-6),
    ("heat", 400, 4, 2, 64, 0.16, 7.11e-10),
    ("heat", 350, 6, 3, 64, 0.16, 6.07e-14),
    ("advection", 350, 2, 2, 8, 0.01, 6.84e-6),
    ("advection", 350, 4, 2, 16, 0.01, 5.42e-10),
    ("advection", 600, 5, 3, 32, 0.01, 2.64e-13),
    ("advection", 800, 1, 1, 64, 0.00016, 7.91e-6),
    ("advection", 800, 3, 2, 64, 0.00064, 3.25e-10),
    ("advection", 700, 5, 3, 64, 0.0128, 1.56e-13),
]
# The factors of a whole window do not fit on a small machine.
BLOCKS = {"heat": "-alphacirc_pc_type hypre -alphacirc_ksp_rtol 1e-12", "advection": "-alphacirc_pc_type none -alphacirc_ksp_rtol 1e-13"}
PAPER_ALPHAS = [6.19e-7, 5.56e-4, 1.67e-2, 9.13e-2]


def solve(problem: str, n: int, order: int, nodes: int, steps: int, length: float, options: str) -> Result:
    shape = f"-n {n} -order {order} -steps {steps} -T {length} -ts_paradiag_nodes {nodes} -ts_paradiag_window {steps}"
    absolute = "-ts_paradiag_rtol 0 -ts_paradiag_atol 1e-12"  # as the paper's tolerance is
    return run(f"tutorials/{problem}", f"{PARADIAG} {shape} {absolute} {options}", 2)


def check_rows(path: Path, rows: list[tuple[str, int, int, int, int, float, float]]) -> None:
    table: list[Row] = []
    for row in rows:
        result = solve(*row[:6], BLOCKS[row[0]])
        error, expected, iterations = result["error"], row[6], int(result["iterations"])
        reached = (abs(error - expected) <= 0.05 * expected or max(error, expected) < 1e-12) and iterations <= 2
        names = ["problem", "N", "order", "nodes", "steps", "T", "expected", "error", "iterations", "reached"]
        table.append(dict(zip(names, [*row, error, iterations, "yes" if reached else "NO"], strict=True)))
        write_table(path, table, show=row == rows[-1])


def tables(out: Path) -> None:
    check_rows(out / "paper-tables.csv", ROWS)


def small(out: Path) -> None:
    """The cheapest row, for the tests."""
    check_rows(out / "paper-small.csv", [ROWS[6]])


def convergence(out: Path) -> None:
    """The paper's advection run on a coarser grid, where direct blocks fit. A correction measures the error of the iterate before it."""
    figure, (errors, counts) = panels(2)
    schedules = {f"α = {alpha:g}": f"-pc_alphacirc_alpha {alpha}" for alpha in PAPER_ALPHAS}
    schedules |= {"the paper's adaptive α": "-pc_alphacirc_schedule adaptive -pc_alphacirc_adaptive_m0 2e-3", "auto": ""}
    for (name, options), style in zip(schedules.items(), ["^:", "v:", "s:", "x:", "D--", "ko-"], strict=True):
        text = solve("advection", 48, 5, 3, 64, 0.0128, f"{options} {DIRECT} -ts_paradiag_monitor -ts_paradiag_atol 0").text
        corrections = [float(value) for value in re.findall(r"correction ([^;]+);", text)]
        errors.semilogy(range(len(corrections)), corrections, style, fillstyle="none", label=name)
    errors.set(xlabel="iterations", ylabel="distance from sequential steps", title="advection, 64 steps, 3 nodes", xlim=(0, 10))
    errors.legend(fontsize=8)

    rows: list[Row] = []
    windows = [1, 2, 4, 8, 16, 32, 64]
    styles = iter(["ko-", "s--", "kx:", "^-."])  # curves may coincide, so the markers are hollow
    for problem, order, length in [("heat", 6, 0.16), ("advection", 5, 0.0128)]:
        for schedule in ("auto", "adaptive"):
            options = f"-pc_alphacirc_schedule {schedule} -ts_paradiag_window"
            each = [solve(problem, 24, order, 3, 64, length, f"{options} {w}")["iterations"] * w / 64 for w in windows]
            counts.semilogx(windows, each, next(styles), fillstyle="none", markersize=9, base=2, label=f"{problem}, {schedule}")
            rows.append({"problem": problem, "schedule": schedule} | {f"L = {w}": count for w, count in zip(windows, each, strict=True)})
    counts.set(xlabel="steps in a window", ylabel="iterations a window", title="absolute tolerance 1e-12", ylim=(0, None))
    counts.legend(fontsize=8)
    figure.savefig(out / "paper-convergence.png")
    write_table(out / "paper-iterations.csv", rows)


if __name__ == "__main__":
    main({part.__name__: part for part in (tables, convergence, small)}, ["tables", "convergence"])
