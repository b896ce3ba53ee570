#!/usr/bin/env python3
"""The measurements and the model of docs/scaling.md."""

import sys
import tempfile
from pathlib import Path

from measure import DIRECT, PARADIAG, ROOT, Row, alternate, main, panels, run, run_with_report, write_table

sys.path.append(str(ROOT / "share/petsc"))
from paradiag_advise import Costs, Machine, predict, read_costs  # noqa: E402

PDE = "benchmarks/pde"


def counts(out: Path) -> None:
    """One step a rank. The ranks share the cores, so this gives counts and CPU time but no wall time."""
    rows: list[Row] = []
    for transform in ("butterfly", "transpose"):
        for ranks in (4, 8, 16, 32, 64):
            options = f"-ts_type paradiag -problem forced -T {ranks / 100} -space_ranks 1 -steps {ranks} -ts_paradiag_window {ranks}"
            result, report = run_with_report(PDE, f"{options} {DIRECT} -pc_alphacirc_transform {transform}", ranks)

            def busiest(column: str, phases: str, report: list[dict[str, str]] = report) -> float:
                chosen = [row for row in report if row["phase"] in phases]
                return max(sum(float(row[column]) for row in chosen if row["rank"] == rank) for rank in {row["rank"] for row in report})

            iterations = result["iterations"]
            rows.append(
                {
                    "transform": transform,
                    "ranks": ranks,
                    "iterations": int(iterations),
                    "block solves": busiest("calls", "block_solve") / iterations,
                    "their Mflop": busiest("flops", "block_solve") / iterations / 1e6,
                    "messages": busiest("messages", "exchange") / iterations,
                    "MB sent": busiest("bytes", "exchange") / iterations / 1e6,
                    "CPU ms": 1e3 * busiest("cpu", "callback residual transform exchange block_solve") / iterations,
                    "peak MB": busiest("peak_memory", "other") / 1e6,
                }
            )
    write_table(out / "scaling-counts.csv", rows)


def measure_costs(program: str, options: str, ranks: int) -> Costs:
    with tempfile.NamedTemporaryFile(suffix=".csv") as file:
        return read_costs(run(program, f"{options} -ts_view -ts_paradiag_report {file.name}", ranks).text, Path(file.name))


def two_ranks(out: Path) -> None:
    """Both layouts beside sequential stepping, and the model's forecast from runs on one rank."""
    rows: list[Row] = []
    for nodes, window, steps in [(1, 2, 512), (4, 2, 128)]:
        base = f"-ts_type paradiag {DIRECT} -problem forced -T 0.25 -steps {steps} -ts_paradiag_nodes {nodes} -ts_paradiag_window"
        cases = [
            ("sequential, one rank", 1, 1, 1, ""),
            ("unchanged application", 2, 1, 1, ""),
            ("unchanged application", 2, window, 1, ""),
            ("time ranks, transpose", 2, window, 2, "-space_ranks 1 -pc_alphacirc_transform transpose"),
            ("time ranks, butterfly", 2, window, 2, "-space_ranks 1 -pc_alphacirc_transform butterfly"),
        ]
        costs = {w: measure_costs(PDE, f"{base} {w}", 1) for w in (1, window)}
        timed = alternate([(f"{base} {w} {options}", ranks) for _, ranks, w, _, options in cases], 5)
        for (name, ranks, w, time_ranks, _), (seconds, result) in zip(cases, timed, strict=True):
            row = {"nodes": nodes, "layout": name, "window": w, "iterations a window": result["iterations"] * w / steps}
            model = predict(costs[w], Machine(), ranks, w, steps, time_ranks)
            rows.append({**row, "seconds": seconds, "speed-up": timed[0][0] / seconds, "model seconds": model})
    write_table(out / "scaling-two-ranks.csv", rows)


def model(out: Path) -> None:
    """The paper's largest run, 64 steps of fifth-order advection on 700² points, from CPU times measured at that size."""
    base = f"{PARADIAG} -n 700 -order 5 -ts_paradiag_rtol 1e-12 -alphacirc_pc_type none -alphacirc_ksp_rtol 1e-13"
    single = measure_costs("tutorials/advection", f"{base} -steps 8 -T 0.0016 -ts_paradiag_window 1", 2)
    windowed = measure_costs("tutorials/advection", f"{base} -steps 64 -T 0.0128 -ts_paradiag_window 64", 2)
    sequential = predict(single, Machine(), 1, 1, 64)
    windows = [1, 2, 4, 8, 16, 32, 64]
    layouts = {
        name: [sequential / predict(windowed if w > 1 else single, Machine(), 36 * w, w, 64, 3 * w if timed else 1) for w in windows]
        for name, timed in [("time ranks", True), ("unchanged application", False)]
    }
    figure, (axis,) = panels(1)
    for name, speedups in layouts.items():
        axis.loglog([36 * w for w in windows], speedups, "--", label=f"model: {name}")
    axis.loglog([2304], [85], "k*", label="measured in the paper")
    axis.set(xlabel="ranks", ylabel="speed-up over one rank", title="A model, not a measurement")
    axis.legend(fontsize=8)
    figure.savefig(out / "scaling-model.png")
    rows = [{"ranks": 36 * w, "window": w} | {name: speedups[k] for name, speedups in layouts.items()} for k, w in enumerate(windows)]
    write_table(out / "scaling-model.csv", rows)


if __name__ == "__main__":
    main({part.__name__: part for part in (counts, two_ranks, model)})
