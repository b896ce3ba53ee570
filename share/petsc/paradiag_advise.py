#!/usr/bin/env python3
"""Advice on the window and the groups for more ranks, from a short run. The times are a model, not measurements.

./app -ts_type paradiag -ts_paradiag_window 4 -ts_max_steps 16 -ts_view -ts_paradiag_report run.csv > run.log
paradiag_advise.py run.log run.csv --ranks 256 --steps 1000

The model assumes fixed steps, one circulant window at a time, and as many iterations as the short run took. Without --space-seconds it
assumes that space scales as bdf does on a simulated cluster. `make simulate` runs the real code and assumes none of this.
"""

import argparse
import math
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

from paradiag_report import read_report, read_view

HALF_EFFICIENT_ROWS = 1500  # of a rank: with so few, bdf reaches half its ideal speed-up in the simulated curves of docs/scaling.md


@dataclass(frozen=True)
class Machine:
    latency: float = 2e-6  # seconds a message
    bandwidth: float = 4e9  # bytes a second, for each rank
    space_limit: float = math.inf  # the speed-up at which parallelism in space saturates
    space_seconds: tuple[tuple[int, float], ...] = ()  # measured for the application, by rising ranks from 1

    def space_speedup(self, ranks: float, rows: int) -> float:
        """Amdahl's law, or else powers of the ranks between measured times. Ranks that would slow the application down stay idle."""
        if not self.space_seconds:
            return min(ranks / (1 + (ranks - 1) * min(HALF_EFFICIENT_ROWS / rows, 1)), self.space_limit)
        best = self.space_seconds[0][1]
        for (few, before), (many, after) in pairwise(self.space_seconds):
            if ranks > few:
                best = min(best, before * math.pow(after / before, math.log(min(ranks, many) / few, many / few)))
        return min(self.space_seconds[0][1] / best, self.space_limit)

    def transfer(self, messages: float, volume: float) -> float:
        return messages * self.latency + volume / self.bandwidth


@dataclass(frozen=True)
class Costs:
    """CPU seconds on one rank for one plane, which is a spatial vector or half a complex block."""

    nodes: int
    rows: int
    window: int
    iterations: float  # for each window
    setup: float
    solve: float
    stage: float
    transform: float


def read_costs(log: Path, report: Path) -> Costs:
    """The costs follow from what the run counted, since its windows may have been shorter than the one asked for."""
    view = read_view(log)
    rows = read_report(report, view.space_ranks * view.time_ranks)

    def total(column: str, *phases: str) -> float:
        return sum(row[column] for phase in phases for row in rows[phase])

    blocks = view.block_solves / view.iterations
    window = min(range(1, view.window + 1), key=lambda length: abs(count_blocks(view.nodes, length) - blocks))
    solved = view.block_solves * view.nodes * window / count_blocks(view.nodes, window)
    return Costs(
        nodes=view.nodes,
        rows=view.rows,
        window=window,
        iterations=view.iterations / view.windows,
        setup=total("cpu", "block_setup") / (view.nodes * window),
        solve=total("cpu", "block_solve") / solved,
        stage=total("cpu", "callback", "residual", "other") * view.space_ranks / max(total("calls", "callback"), 1),
        transform=total("cpu", "transform") / solved,
    )


def count_blocks(nodes: int, window: int) -> int:
    return (nodes * window + nodes % 2 * (2 - window % 2)) // 2


def predict(costs: Costs, machine: Machine, ranks: int, window: int, steps: int, time_ranks: int = 1) -> float:
    """Seconds for the whole run. One time rank stands for the plugin alone."""
    planes, blocks = costs.nodes * window, count_blocks(costs.nodes, window)
    groups = min(ranks, blocks)
    load = math.ceil(planes / groups)
    if blocks < planes and groups > 2:
        load += load % 2  # a complex block cannot be split
    load_share = load / machine.space_speedup(ranks / groups, costs.rows)
    iterations = costs.iterations
    if (window > 1) != (costs.window > 1):
        iterations = max(1, iterations + (1 if window > 1 else -1))

    volume = 8 * costs.rows * planes / ranks
    exchanges = (2 if time_ranks == 1 else 4) * machine.transfer(ranks - 1, volume * (ranks - 1) / ranks)
    reductions = machine.transfer(2 * math.log2(ranks), 0)
    residual = math.ceil(planes / time_ranks) * costs.stage / machine.space_speedup(ranks / time_ranks, costs.rows)
    residuals = iterations + 1 + (1 - 1 / window if time_ranks == 1 else 0)  # steps are checked again as they are served
    handover = machine.transfer(1, 8 * costs.rows * time_ranks / ranks) * (costs.nodes + 1) * math.log2(time_ranks)
    iteration = load_share * costs.solve + costs.transform * planes / ranks + exchanges + reductions
    return load_share * costs.setup + math.ceil(steps / window) * (iterations * iteration + residuals * residual + handover)


def advise(costs: Costs, machine: Machine, ranks: int, steps: int) -> str:
    windows = range(1, min(steps, 4096, 4 * ranks) + 1)
    lines = [f"Model for {steps} steps on {ranks} ranks; one rank takes {predict(costs, machine, 1, 1, steps):.3g} s."]
    layouts = {"with the plugin alone": [1], "under paradiag-run": [t for t in range(2, ranks + 1) if ranks % t == 0]}
    for name, choices in layouts.items():
        if not choices:
            continue
        seconds, window, time_ranks = min((predict(costs, machine, ranks, w, steps, t), w, t) for w in windows for t in choices)
        options = f"-ts_paradiag_window {window} -pc_alphacirc_groups {min(ranks, count_blocks(costs.nodes, window))}"
        lines.append(f"{name}: {seconds:.3g} s with {options}" + (f" and --space-ranks {ranks // time_ranks}" if time_ranks > 1 else ""))
    return "\n".join(lines)


def parse_space_seconds(text: str) -> tuple[tuple[int, float], ...]:
    try:
        pairs = sorted((int(ranks), float(seconds)) for ranks, seconds in (pair.split("=") for pair in text.split(",")))
    except ValueError:
        pairs = []
    if not pairs or pairs[0][0] != 1 or len(dict(pairs)) < len(pairs) or not all(0 < seconds < math.inf for _, seconds in pairs):
        raise argparse.ArgumentTypeError("give positive seconds for distinct numbers of ranks, one of them 1, as in 1=12.3,4=3.5,16=1.4")
    return tuple(pairs)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("log", type=Path, help="the output of -ts_view")
    parser.add_argument("report", type=Path, help="the CSV file of -ts_paradiag_report")
    parser.add_argument("--ranks", type=int, required=True)
    parser.add_argument("--steps", type=int, required=True, help="of the whole run")
    parser.add_argument("--latency", type=float, default=Machine.latency, help="seconds")
    parser.add_argument("--bandwidth", type=float, default=Machine.bandwidth, help="bytes a second, for each rank")
    parser.add_argument("--space-limit", type=float, default=Machine.space_limit, help="your application's best speed-up in space")
    parser.add_argument("--space-seconds", type=parse_space_seconds, default=(), help="its times by ranks, as in 1=12.3,4=3.5,16=1.4")
    args = parser.parse_args()
    if not (min(args.ranks, args.steps) >= 1 and args.space_limit >= 1 and args.bandwidth > 0 and 0 <= args.latency < math.inf):
        parser.error("--ranks, --steps and --space-limit must be at least 1, and the network figures positive")
    try:
        costs = read_costs(args.log, args.report)
    except (OSError, ValueError) as problem:
        parser.error(str(problem))
    print(advise(costs, Machine(args.latency, args.bandwidth, args.space_limit, args.space_seconds), args.ranks, args.steps))


if __name__ == "__main__":
    main()
