"""A model of paradiag-run on a cluster, from the busiest rank of runs whose ranks share the cores, against the best-tuned bdf."""

import csv
import math
import re
import sys
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from measure import BUILD, PARADIAG, ROOT, Row, panels, run, write_table
from race import IMPLICIT, SOLVERS, Entry, best_of, command_of

sys.path.append(str(ROOT / "share/petsc"))
from paradiag_advise import Machine  # noqa: E402

TIME_RANKS = (1, 4, 8, 16, 32, 64)
RANKS = (16, 64, 2304)
MACHINE = Machine()
HEAT = "-n 200 -order 6 -T 0.16 -ts_max_time 3.3015926536 -ts_exact_final_time matchstep"
CASES = {  # the program, its problem, and the error to reach
    "the paper's heat, 200²": ("tutorials/heat", HEAT, 1e-11),
    "forced heat, 128²": ("benchmarks/pde", "-problem forced -T 2", 1e-7),
    "forced Allen-Cahn, 128²": ("benchmarks/pde", "-problem reaction", 1e-7),
}


@dataclass(frozen=True)
class Measured:
    time_ranks: int
    groups: int
    blocks: float  # CPU seconds of the busiest rank in each phase: those of the block solver,
    rest: float  # and the others
    network: float  # seconds, modelled from its messages

    def seconds(self, space_ranks: int) -> float:
        """Ranks that share a block have already taken some of the speed-up that space has to give."""
        sharing = max(self.time_ranks / self.groups, 1)
        blocks = self.blocks * MACHINE.space_speedup(sharing) / MACHINE.space_speedup(sharing * space_ranks)
        return blocks + self.rest / MACHINE.space_speedup(space_ranks) + self.network


def measure(program: str, options: str, time_ranks: int) -> Measured:
    with tempfile.NamedTemporaryFile("r", suffix=".csv") as file:
        result = run("bin/paradiag-run", f"{BUILD / program} {options} -ts_view -ts_paradiag_report {file.name}", time_ranks)
        rows = list(csv.DictReader(file))

    def busiest(column: str, phases: Sequence[str]) -> float:
        return sum(max(float(row[column]) for row in rows if row["phase"] == phase) for phase in phases)

    blocks, rest = ["block_setup", "block_solve"], ["callback", "residual", "jacobian", "transform", "exchange", "other"]
    everything = [*blocks, *rest, "wait"]
    messages = busiest("messages", everything) + busiest("calls", ["wait"]) * math.log2(time_ranks)  # a collective is a tree
    network = MACHINE.transfer(messages, busiest("bytes", everything))
    groups = int(re.findall(r"groups=(\d+)", result.text)[-1])
    return Measured(time_ranks, groups, busiest("cpu", blocks), busiest("cpu", rest), network)


def forecast(title: str, runs: Sequence[Measured], rival: float) -> list[Row]:
    rows: list[Row] = []
    for ranks in RANKS:
        seconds, time_ranks = min((m.seconds(ranks // m.time_ranks), m.time_ranks) for m in runs if m.time_ranks <= ranks)
        ratios = {"over bdf on one rank": rival / seconds, "over bdf on as many": rival / MACHINE.space_speedup(ranks) / seconds}
        rows.append({"problem": title, "ranks": ranks, "best time ranks": time_ranks, "seconds": seconds, **ratios})
    return rows


def tuned(program: str, problem: str, steppers: dict[str, str], solvers: dict[str, str], error: float) -> Entry:
    best = best_of(problem, steppers, solvers, error, Entry("", "", program=program, ranks=1))
    if best.seconds == math.inf:
        sys.exit(f"{' and '.join(steppers)} did not reach an error of {error} on {program} {problem}")
    return best


def model(out: Path) -> None:
    figure, (axis,) = panels(1)
    rows: list[Row] = []
    for (title, (program, problem, error)), style in zip(CASES.items(), ["ko-", "ks--", "k^:"], strict=True):
        solvers = {f", {name}": f"-ksp_type cg {options}" for name, options in SOLVERS.items()}
        rival = tuned(program, problem, {"bdf 5": IMPLICIT["bdf 5"]}, solvers, error)
        ours = tuned(program, problem, {"paradiag": f"paradiag {PARADIAG}"}, {"": ""}, error)
        runs = [measure(program, command_of(ours), time_ranks) for time_ranks in TIME_RANKS]
        axis.semilogx(TIME_RANKS, [rival.seconds / m.seconds(1) for m in runs], style, label=title)
        rows += forecast(title, runs, rival.seconds)
    axis.set(xlabel="time ranks", ylabel="speed-up over tuned bdf on one rank", title="A model, not a measurement", ylim=(0, None))
    axis.set_xticks(TIME_RANKS, map(str, TIME_RANKS))
    axis.legend(fontsize=8)
    figure.savefig(out / "scaling-model.png")
    write_table(out / "scaling-model.csv", rows)
