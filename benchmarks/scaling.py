#!/usr/bin/env python3
"""The measurements and the model of docs/scaling.md."""

import sys
import tempfile
from pathlib import Path

from measure import BUILD, DIRECT, ROOT, Row, alternate, main, run, run_with_report, write_table
from timeranks import model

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
    with tempfile.TemporaryDirectory() as folder:
        log, report = Path(folder, "log"), Path(folder, "report.csv")
        log.write_text(run(program, f"{options} -ts_view -ts_paradiag_report {report}", ranks).text)
        return read_costs(log, report)


def two_ranks(out: Path) -> None:
    """Both layouts beside sequential stepping, and the model's forecast from runs on one rank."""
    rows: list[Row] = []
    for nodes, window, steps in [(1, 2, 512), (4, 2, 128)]:
        base = f"-ts_type paradiag {DIRECT} -problem forced -T 0.25 -steps {steps} -ts_paradiag_nodes {nodes} -ts_paradiag_window"
        cases = [
            ("sequential, one rank", 1, 1, 1, ""),
            ("plugin alone", 2, 1, 1, ""),
            ("plugin alone", 2, window, 1, ""),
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


def launcher(out: Path) -> None:
    """A one-rank program that spends its time in callbacks, by itself and as two copies. Either core may be slowed from outside, and
    two copies wait for the slower, so the fastest runs count."""
    rows: list[Row] = []
    for problem in ("forced", "reaction"):
        for step, options in {"fixed": "-steps 64", "error-controlled": "-steps 10000 -ts_rtol 1e-7 -ts_atol 1e-7"}.items():
            options = f"-ts_type paradiag -problem {problem} -n 40 -T 1 -effort 200 -ts_view {options}"
            runs = [(run(PDE, options), run("bin/paradiag-run", f"{BUILD / PDE} {options}", 2)) for _ in range(9)]
            one, two = (min(result["seconds"] for result in column) for column in zip(*runs, strict=True))
            calls = runs[0][0]["I function evaluations"] / runs[0][1]["I function evaluations"]
            rows.append({"problem": problem, "step": step, "one rank": one, "two copies": two, "speed-up": one / two, "in calls": calls})
    write_table(out / "scaling-launcher.csv", rows)


if __name__ == "__main__":
    main({part.__name__: part for part in (counts, two_ranks, launcher, model)})
