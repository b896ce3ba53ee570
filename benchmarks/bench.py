#!/usr/bin/env python3
"""The measurements of docs/performance.md. Run them with nothing else running."""

from pathlib import Path

from measure import PARADIAG, Row, RunFailed, alternate, main, run, run_with_report, write_table
from work_precision import work_precision

PDE = "benchmarks/pde"


def direct_blocks(out: Path) -> None:
    """One complex block of the heat problem on one rank."""
    lu = "-alphacirc_pc_type lu -alphacirc_pc_factor_mat_solver_type"
    rows: list[Row] = []
    for name, options in {"supernodal LDU": "", **{package: f"{lu} {package}" for package in ("petsc", "umfpack", "mumps")}}.items():
        _, report = run_with_report(PDE, f"-ts_type paradiag -n 192 -ts_paradiag_nodes 2 -steps 32 {options}", 1)
        setup, solve = (next(row for row in report if row["phase"] == phase) for phase in ("block_setup", "block_solve"))
        rows.append({"solver": name, "set-up": float(setup["wall"]), "solve": float(solve["wall"]) / float(solve["calls"])})
    write_table(out / "direct-blocks.csv", rows)


def iterative_blocks(out: Path) -> None:
    window = "-ts_type paradiag -ts_paradiag_window 4 -pc_type gamg -ts_view -T 0.005"
    cases = [f"-n {n} -steps 4" for n in (64, 128, 162, 256, 512)] + ["-n 64 -steps 40 -T 0.05", "-n 64 -steps 400 -T 0.5 -problem forced"]
    rows: list[Row] = []
    for case in [*cases, "-problem heat3d -n 30 -steps 4", "-problem heat3d -n 64 -steps 4"]:
        result = run(PDE, f"{window} {case}", 2)
        row = {"case": case, "iterations a solve": result["block iterations"] / result["block solves"]}
        rows.append({**row, "solves": int(result["block solves"]), "seconds": result["seconds"], "MB a rank": result["megabytes"]})
    write_table(out / "iterative-blocks.csv", rows)


def window_length(out: Path) -> None:
    cases = [(problem, nodes, window) for problem in ("forced", "reaction") for nodes in (1, 4) for window in (1, 2, 16)]
    options = "-ts_type paradiag -problem {} -n 96 -T 0.25 -steps 128 -ts_paradiag_nodes {} -ts_paradiag_window {}"
    timed = alternate([(options.format(*case), 2) for case in cases])
    rows = [
        {"problem": p, "nodes": m, "window": w, "iterations a window": result["iterations"] * w / 128, "seconds": seconds}
        for (p, m, w), (seconds, result) in zip(cases, timed, strict=True)
    ]
    write_table(out / "window-length.csv", rows)


def corrections(out: Path) -> None:
    cases = [(window, newton) for window in (1, 16) for newton in (0, 1)]
    options = "-ts_type paradiag -problem reaction -n 96 -steps 64 -ts_paradiag_window {} -ts_paradiag_newton {}"
    timed = alternate([(options.format(*case), 2) for case in cases])
    rows = [
        {
            "window": w,
            "corrections": "Newton-Krylov" if newton else "frozen Jacobian",
            "iterations": int(r["iterations"]),
            "seconds": seconds,
        }
        for (w, newton), (seconds, r) in zip(cases, timed, strict=True)
    ]
    write_table(out / "corrections.csv", rows)


def error_control(out: Path) -> None:
    rival = "-ksp_type preonly -pc_type lu -ts_max_snes_failures -1 -ts_max_reject -1 -ts_max_steps 10000000 -ts_type"
    steppers = {
        "paradiag": f"{PARADIAG} -ts_adapt_type basic",
        "paradiag, window 8": f"{PARADIAG} -ts_adapt_type basic -ts_paradiag_window 8",
        "bdf 5": f"{rival} bdf -ts_bdf_order 5 -snes_rtol 1e-10 -snes_stol 1e-12",
        "rosw ra34pw2": f"{rival} rosw -ts_rosw_type ra34pw2",
        "arkimex 5": f"{rival} arkimex -ts_arkimex_type 5 -snes_rtol 1e-10 -snes_stol 1e-12",
    }

    def cell(options: str) -> str:
        try:
            result = min((run("benchmarks/stiff", options, limit=10) for _ in range(2)), key=lambda r: r["seconds"])
        except RunFailed:
            return "fails"
        return f"{result['error']:.0e} / {result['steps']:.0f} / {1000 * result['seconds']:.0f}"

    rows = [
        {"problem": problem, "tolerance": tol} | {name: cell(f"-problem {problem} -tolerance {tol} {s}") for name, s in steppers.items()}
        for problem in ("robertson", "oregonator", "vanderpol")
        for tol in ("1e-4", "1e-7", "1e-10")
    ]
    write_table(out / "error-control.csv", rows)


if __name__ == "__main__":
    main({part.__name__: part for part in (work_precision, direct_blocks, iterative_blocks, window_length, corrections, error_control)})
