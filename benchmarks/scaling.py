#!/usr/bin/env python3
"""The simulated curves of docs/scaling.md, and the simulator against two real cores."""

import csv
import math
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

from measure import BUILD, ROOT, Result, Row, RunFailed, label_seconds, loosest_tolerance, main, panels, run, tolerances, write_table
from precision import BLOCKED, INEXACT
from race import IMPLICIT, NO_LIMITS

AQUIFER = "benchmarks/applications/aquifer"
PROBLEMS = {"linear": "-ts_max_time 8.9", "nonlinear": "-gamma 1.5 -ts_max_time 2.1"}
ERROR = 1e-7
LAYOUTS = [(1, 1), (2, 1), (4, 1), (8, 1), (16, 1), (32, 1), (8, 2)]  # ranks in time and in space
BDF = f"{IMPLICIT['bdf 5']} {INEXACT}"
FUSED_CG = "-ksp_type cg -ksp_cg_single_reduction -ksp_norm_type natural"
BDF_SOLVERS = {"CG, ILU": FUSED_CG, "CG, Jacobi": f"{FUSED_CG} -pc_type jacobi"}
BDF_RANKS = [1, 2, 4, 8, 16, 32, 64]  # the last only if the one before has gained
BOUND_RANKS = [16, 32]
SAMPLED = "-ts_max_time 0.4"  # millions of messages take minutes to simulate, so bdf's curve comes from its first steps

# The paper's 64 steps of advection with its Courant number and solver, on a coarser grid. Like the paper, -warm leaves out the set-up.
PAPER = "-problem advection -n 200 -steps 64 -T 0.00256 -warm -ts_paradiag_rtol 0 -alphacirc_ksp_type gmres -alphacirc_pc_type none"
PAPER_TOLERANCES = {1: "-ts_paradiag_atol 1e-5 -alphacirc_ksp_rtol 1e-6", 2: "-ts_paradiag_atol 1e-9 -alphacirc_ksp_rtol 1e-11"}
PAPER_LAYOUTS = [(1, 1), (1, 4), (1, 16), (1, 32), (4, 1), (16, 1), (32, 1), (4, 4), (8, 4), (32, 4)]


def simulate(program: str, options: str, time: int = 1, space: int = 1, settings: str = "") -> Result:
    variables = [f"APP={program}.c", f"RANKS={time * space}", f"SPACE_RANKS={space}", f"OPTIONS={options}", f"SETTINGS={settings}"]
    command = ["make", "-s", "-C", str(ROOT), "simulate", f"BUILD={BUILD}", *variables]
    done = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, text=True, check=False)
    if done.returncode:
        raise RunFailed(f"{command}\n{done.stderr[:1000]}")
    return Result(done.stdout)


def point(curve: str, time: int, space: int, seconds: float, **more: object) -> Row:
    print(f"{curve}, {time} x {space} ranks: {seconds:.3g} s", file=sys.stderr, flush=True)
    return {"curve": curve, "ranks": time * space, "in time": time, "in space": space, "seconds": seconds, **more}


def tuned(options: str) -> tuple[float, Result]:
    """The loosest tolerance that reaches the error on one rank, and that run."""
    results = {}

    def trial(tolerance: float) -> tuple[float, float]:
        results[tolerance] = result = simulate(AQUIFER, f"{options} {tolerances(tolerance)}")
        return result["seconds"], result["error"]

    tolerance, seconds = loosest_tolerance(trial, ERROR)
    if seconds == math.inf:
        sys.exit(f"no tolerance reaches an error of {ERROR} with {options}")
    return tolerance, results[tolerance]


def bdf_curve(problem: str) -> list[Row]:
    """Each number of ranks gets its better solver. The bound has its work perfectly divided."""
    first = next(iter(BDF_SOLVERS.values()))
    tolerance, whole = tuned(f"{problem} {BDF} {first}")
    rows: list[Row] = []
    times: list[float] = []

    def seconds(solver: str, ranks: int, settings: str = "") -> float:
        sample = simulate(AQUIFER, f"{problem} {BDF} {solver} {tolerances(tolerance)} {SAMPLED}", 1, ranks, settings)
        return sample["seconds"] / sample["steps"] * whole["steps"]

    for ranks in BDF_RANKS:
        best, name = min((seconds(solver, ranks), name) for name, solver in BDF_SOLVERS.items())
        rows.append(point("bdf", 1, ranks, best, error=whole["error"], solver=name))
        times.append(best)
        if ranks >= BOUND_RANKS[-1] and best > min(times):
            break
    for ranks in BOUND_RANKS:
        bound = times[0] / ranks + seconds(first, ranks, "smpi/simulate-computation:no")
        rows.append(point("bdf's bound", 1, ranks, bound, error=whole["error"], solver=next(iter(BDF_SOLVERS))))
    return rows


def paradiag_curves(problem: str) -> list[Row]:
    """A layout that misses the error gets a tighter tolerance."""
    loosest, _ = tuned(problem)
    rows: list[Row] = []
    for time, space in LAYOUTS:
        for tolerance in (loosest / math.sqrt(10) ** k for k in range(5)):
            result = simulate(AQUIFER, f"{problem} {tolerances(tolerance)}", time, space)
            if result["error"] <= ERROR:
                curve = "paradiag" if space == 1 else f"paradiag, {space} in space"
                rows.append(point(curve, time, space, result["seconds"], error=result["error"], solver="-"))
                break
        else:
            sys.exit(f"paradiag does not reach an error of {ERROR} on {time} x {space} ranks with {problem}")
    return rows


def aquifer(out: Path, name: str) -> None:
    """The reference is paradiag's, and bdf confirms it by reaching the error."""
    with tempfile.TemporaryDirectory() as folder:
        simulate(AQUIFER, f"{PROBLEMS[name]} {tolerances(ERROR / 1000)} -save {folder}/reference")
        problem = f"{PROBLEMS[name]} {NO_LIMITS} -reference {folder}/reference"
        write_table(out / f"scaling-{name}.csv", bdf_curve(problem) + paradiag_curves(problem))
    summarise(out)


def linear(out: Path) -> None:
    aquifer(out, "linear")


def nonlinear(out: Path) -> None:
    aquifer(out, "nonlinear")


def paper(out: Path) -> None:
    """Sequential steps on ranks in space, then a rank in time for each node of each step of a window."""
    rows: list[Row] = []
    summary: list[Row] = []
    for nodes, accuracy in PAPER_TOLERANCES.items():
        times = {}
        for time, space in PAPER_LAYOUTS:
            window = max(time // nodes, 1)
            layout = f"-ts_paradiag_nodes {nodes} -ts_paradiag_window {window} -space_ranks {space}"
            sequential = "-pc_alphacirc_groups 1" if time == 1 else ""
            text = simulate("benchmarks/pde", f"{PAPER} {accuracy} {layout} {sequential}", 1, time * space).text
            result = Result(text.split("simulated seconds")[0])  # the program makes its own copies, and times its second solve
            curve = f"M = {nodes}, " + ("space" if time == 1 else "time" if space == 1 else f"time, {space} in space")
            rows.append(point(curve, time, space, result["seconds"], window=window, error=result["error"]))
            times[time, space] = result["seconds"]
        gains: dict[str, object] = {}
        for title, layouts in {
            "space alone": [key for key in times if key[0] == 1],
            "time alone": [key for key in times if key[1] == 1],
            "both": [key for key in times if min(key) > 1],
        }.items():
            time, space = min(layouts, key=times.__getitem__)
            gains[title] = f"{times[1, 1] / times[time, space]:.1f} on {time} × {space}"
        summary.append({"nodes": nodes, "seconds on one rank": times[1, 1], **gains})
    write_table(out / "scaling-paper.csv", rows)
    write_table(out / "scaling-paper-summary.csv", summary)
    summarise(out)


def read_curves(path: Path) -> dict[str, list[dict[str, str]]]:
    curves: dict[str, list[dict[str, str]]] = {}
    for row in csv.DictReader(path.read_text().splitlines() if path.exists() else []):
        curves.setdefault(row["curve"], []).append(row)
    return curves


def draw(axis: Any, title: str, curves: dict[str, list[dict[str, str]]]) -> None:
    for index, (label, rows) in enumerate(curves.items()):
        colour = "k" if label.startswith("bdf") or label.endswith(", space") else "C1" if label.endswith("in space") else "C0"
        style = ":" if label == "bdf's bound" else "s--" if label.startswith("M = 2") else "o-"
        ranks, seconds = ([float(row[column]) for row in rows] for column in ("ranks", "seconds"))
        axis.loglog(ranks, seconds, style, color=colour, label=label, zorder=index + 2)
    ticks = [1, 2, 4, 8, 16, 32, 64, 128]
    axis.set(title=title, xlabel="ranks", ylabel="simulated seconds")
    axis.set_xticks(ticks, map(str, ticks))
    if curves:
        label_seconds(axis)
        axis.legend(fontsize=8, loc="upper center", bbox_to_anchor=(0.5, -0.2), ncols=2, frameon=False)


def summarise(out: Path) -> None:
    """Draws and sums up the curves that the folder has so far."""
    figure, axes = panels(3, scale=0.9)
    titles = {"linear": "linear aquifer", "nonlinear": "nonlinear aquifer", "paper": "the paper's advection"}
    rows: list[Row] = []
    for (name, title), axis in zip(titles.items(), axes, strict=True):
        curves = read_curves(out / f"scaling-{name}.csv")
        draw(axis, title, curves)
        if "bdf" not in curves:
            continue
        times = {label: {(int(r["in time"]), int(r["in space"])): float(r["seconds"]) for r in rows} for label, rows in curves.items()}
        bdf, bound = times.pop("bdf"), times.pop("bdf's bound")
        ours = {layout: seconds for curve in times.values() for layout, seconds in curve.items()}
        theirs, best = min(bdf, key=bdf.__getitem__), min(ours, key=ours.__getitem__)
        rows.append(
            {
                "problem": name,
                **{f"gain of {time} time ranks": f"{ours[1, 1] / ours[time, 1]:.1f}" for time in (8, 32)},
                "best bdf": f"{bdf[theirs]:.2g} s on {theirs[1]}",
                "best paradiag": f"{ours[best]:.2g} s on {best[0]} × {best[1]}",
                "ratio": f"{bdf[theirs] / ours[best]:.1f}",
                "ratio to bdf's bound": f"{min(bound.values()) / ours[best]:.1f}",
            }
        )
    figure.savefig(out / "scaling.png")
    if rows:
        write_table(out / "scaling-summary.csv", rows)


def agreement(out: Path) -> None:
    """Either core may be slowed from outside, and two ranks wait for the slower, so the fastest of three runs counts."""
    tight = f"{NO_LIMITS} {tolerances(ERROR)}"
    bdf = f"{IMPLICIT['bdf 5']} {next(iter(BLOCKED.values()))}"
    cases = [("aquifer", "-gamma 1.5", 2), ("plate", "", 2), ("marshak", "", 2), ("chemotaxis", "", 1), ("chemotaxis", bdf, 1)]
    rows: list[Row] = []
    for name, options, time in cases:
        program, space = f"benchmarks/applications/{name}", 2 // time
        launched = f"{BUILD / program} {options} {tight}"
        runs = [
            (
                run("bin/paradiag-run", launched)["seconds"],
                run("bin/paradiag-run", f"--space-ranks {space} {launched}", 2)["seconds"],
                simulate(program, f"{options} {tight}", time, space)["seconds"],
            )
            for _ in range(3)
        ]
        one, two, simulated = map(min, zip(*runs, strict=True))
        layout = {"program": name, "stepper": "bdf" if options == bdf else "paradiag", "ranks in": "time" if time > 1 else "space"}
        rows.append({**layout, "one rank": one, "two ranks": two, "simulated": simulated, "difference": f"{simulated / two - 1:+.0%}"})
    write_table(out / "scaling-agreement.csv", rows)


if __name__ == "__main__":
    main({part.__name__: part for part in (linear, nonlinear, paper, agreement)}, ["linear", "nonlinear", "paper"])
