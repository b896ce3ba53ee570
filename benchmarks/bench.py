#!/usr/bin/env python3
"""The measurements of docs/performance.md. Run them with nothing else running."""

from pathlib import Path

from elements import dolfinx
from fixedstep import gradient, second_order
from measure import Row, alternate, main, run, write_table
from odes import error_control
from parts import direct_blocks, exchange, kernels
from precision import applications
from race import periodic

PDE = "benchmarks/pde"


def iterative_blocks(out: Path) -> None:
    window = "-ts_type paradiag -ts_paradiag_window 4 -pc_type gamg -ts_view -T 0.005"
    cases = [f"-n {n} -steps 4" for n in (64, 128, 256, 512)] + ["-n 64 -steps 400 -T 0.5 -problem forced"]
    rows: list[Row] = []
    for case in [*cases, "-problem heat3d -n 24 -steps 4", "-problem heat3d -n 70 -steps 4"]:
        variants = "", "-pc_gamg_aggressive_coarsening 0", "-alphacirc_ksp_type fgmres"
        result, gentle, presb = (run(PDE, f"{window} {case} {variant}", 2) for variant in variants)
        rows.append(
            {
                "case": case,
                "iterations a solve": result["block iterations"] / result["block solves"],
                "solves": int(result["block solves"]),
                "seconds": result["seconds"],
                "MB a rank": result["megabytes"],
                "gentle: iterations": gentle["block iterations"] / gentle["block solves"],
                "gentle: seconds": gentle["seconds"],
                "PRESB: seconds": presb["seconds"],
            }
        )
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


if __name__ == "__main__":
    headlines = applications, gradient, second_order
    others = periodic, error_control, dolfinx, iterative_blocks, direct_blocks, kernels, exchange, window_length, corrections
    main({part.__name__: part for part in (*headlines, *others)}, [part.__name__ for part in headlines])
