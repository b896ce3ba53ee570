#!/usr/bin/env python3
"""Solves seeded random problems with paradiag, and compares each answer with an independent one. See docs/sweep.md."""

import argparse
import hashlib
import json
import os
import random
import re
import select
import shlex
import subprocess
import sys
import tempfile
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict, dataclass, replace
from pathlib import Path

MAX_REFUSED = 0.02  # of the runs that the baseline completes
SILENCE = 600  # seconds without output, for a process that sleeps and so never reaches its limit of CPU time
LAYOUTS = [(2, 1), (2, 1), (1, 2), (1, 2), (1, 3), (2, 2), (1, 4)]  # ranks in space and in time
IN_FLIGHT = {4: ["-ts_paradiag_in_flight", "3"]}  # these time ranks form unequal crews
ENV = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    "OMPI_MCA_mpi_yield_when_idle": "1",
    "OMPI_MCA_opal_signal": "",  # handlers that allocate can deadlock on a damaged heap
    "OMPI_MCA_pml": "ob1",
    "OMPI_MCA_ess_singleton_isolated": "1",
    "OMPI_MCA_odls_base_sigkill_timeout": "0",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    "OPENBLAS_NUM_THREADS": "1",
}
RESULT = re.compile(r"RESULT (\S+) (\w+) error=(\S+) rounds=(\d+) steps=(\d+) calls=(\d+) seconds=(\S+) redrawn=(\d+) (.*)")


@dataclass(frozen=True)
class Run:
    family: str
    kind: str
    seed: int
    space: int = 1
    time: int = 1

    @property
    def name(self) -> str:
        return f"{self.family}:{self.seed}"


@dataclass(frozen=True)
class Result:
    verdict: str  # right, refused, wrong, lost (events), crashed or hung
    error: float = 0
    rounds: int = 0
    steps: int = 0
    calls: int = 0
    seconds: float = 0
    redrawn: int = 0
    note: str = ""

    @property
    def completed(self) -> bool:
        return self.verdict in ("right", "wrong", "lost")


def output_lines(command: list[str], folder: str) -> Iterator[str]:
    env = {**os.environ, **ENV, "OMPI_MCA_orte_tmpdir_base": folder}
    with subprocess.Popen(command, env=env, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.STDOUT) as process:
        assert process.stdout
        rest = b""
        try:
            while select.select([process.stdout], [], [], SILENCE)[0]:
                chunk = os.read(process.stdout.fileno(), 1 << 16)
                if not chunk:
                    if process.wait():
                        yield f"EXIT with status {process.returncode}"
                    return
                *lines, rest = (rest + chunk).split(b"\n")
                yield from (line.decode(errors="replace") for line in lines)
            yield "HUNG asleep"
        finally:
            process.terminate()


@dataclass(frozen=True)
class Solver:
    """The sweep's program with a library, or without one for the baseline."""

    program: Path
    library: Path | None
    options: list[str]
    seconds: float

    def command(self, run: Run) -> list[str]:
        if not self.library:
            return [str(self.program), "-sweep_baseline"]
        ranks = ["mpiexec", "-n", str(run.space * run.time)] if run.space * run.time > 1 else []
        if run.time > 1:
            options = [*IN_FLIGHT.get(run.time, []), *self.options]
            return [*ranks, str(launcher(self.library)), "--space-ranks", str(run.space), str(self.program), *options]
        return [*ranks, str(self.program), "-dll_append", str(self.library), *self.options]

    def solve_in_turn(self, runs: list[Run]) -> dict[Run, Result]:
        """Runs of one layout share a process. If that dies, the run at hand is to blame, and a new process takes the others."""
        results: dict[Run, Result] = {}
        while left := runs[len(results) :]:
            with tempfile.TemporaryDirectory() as folder:
                Path(folder, "runs").write_text("".join(f"{run.name}\n" for run in left))
                limit = self.seconds * (left[0].space * left[0].time if self.library else 1)  # a rank that waits uses CPU time too
                command = [*self.command(left[0]), "-sweep_file", f"{folder}/runs", "-sweep_seconds", str(limit), "-no_signal_handler"]
                last_words: list[str] = []
                for line in output_lines(command, folder):
                    if match := RESULT.match(line):
                        _, verdict, error, rounds, steps, calls, seconds, redrawn, note = match.groups()
                        result = Result(verdict, float(error), int(rounds), int(steps), int(calls), float(seconds), int(redrawn), note)
                        results[runs[len(results)]] = result
                        last_words = []
                    elif re.search(r"\w", line.removeprefix("[0]PETSC ERROR:")):
                        last_words.append(line)
            if len(results) < len(runs) or any(line.startswith("EXIT") for line in last_words):
                run = runs[min(len(results), len(runs) - 1)]
                hung = [line for line in last_words if "HUNG" in line]
                note = " ".join(hung[:1] or last_words[:3])[:200]
                if not hung and run != left[0] and self.solve_in_turn([run])[run].verdict != "crashed":
                    note = f"not alone, but after the runs from {left[0].name} on: {note}"
                results[run] = Result("hung" if hung else "crashed", note=note)
        return results

    def solve(self, runs: Iterable[Run], jobs: int) -> dict[Run, Result]:
        layouts = defaultdict(list)
        for run in runs:
            layouts[(run.space, run.time) if self.library else (1, 1)].append(run)
        serial = layouts.pop((1, 1), [])
        with ThreadPoolExecutor(jobs) as pool:
            parts = list(pool.map(self.solve_in_turn, [serial[job::jobs] for job in range(jobs)]))
        return {run: result for part in [*parts, *map(self.solve_in_turn, layouts.values())] for run, result in part.items()}


def launcher(library: Path) -> Path:
    return library.parent.parent / "bin/paradiag-run"


def choose_runs(program: Path, args: argparse.Namespace) -> list[Run]:
    listing = subprocess.run([program, "-sweep_list"], env={**os.environ, **ENV}, capture_output=True, text=True, check=True).stdout
    families = [(name, kind, int(runs)) for name, kind, runs in re.findall(r"^FAMILY (\S+) (\S+) (\d+)", listing, re.M)]
    known = {word for name, kind, _ in families for word in (name, kind)}
    if unknown := {*args.only, *args.skip} - known:
        sys.exit(f"There is no family or kind {', '.join(sorted(unknown))}. There are: {', '.join(sorted(known))}")
    families = [f for f in families if {*f[:2]} & {*(args.only or known)} and not {*f[:2]} & {*args.skip}]
    scale = args.runs / sum(runs for _, _, runs in families) if args.runs and families else 1
    chosen = []
    for name, kind, runs in families:
        for seed in range(args.seed, args.seed + max(1, round(scale * runs))):
            draw = random.Random(f"{name}:{seed}")
            space, time = LAYOUTS[int(draw.random() * len(LAYOUTS))]
            space, time = args.layout or (space, time)
            # An error that only some ranks raise cannot be recovered from.
            parallel = draw.random() < args.parallel and kind != "recovery" and (time == 1 or launcher(args.library).exists())
            chosen.append(Run(name, kind, seed, space, time) if parallel else Run(name, kind, seed))
    return chosen


def solve_baseline(solver: Solver, runs: list[Run], jobs: int) -> dict[Run, Result]:
    """The baseline does not depend on the library, so its results are kept for as long as the program stays the same."""
    digest = hashlib.sha256(solver.program.read_bytes()).hexdigest()[:16]
    cache = solver.program.with_name(f"sweep-baseline-{digest}.json")
    known = {name: Result(**fields) for name, fields in json.loads(cache.read_text()).items()} if cache.exists() else {}
    known |= {run.name: result for run, result in solver.solve([run for run in runs if run.name not in known], jobs).items()}
    with tempfile.NamedTemporaryFile("w", dir=cache.parent, delete=False) as file:
        json.dump({name: asdict(result) for name, result in known.items()}, file)
    os.replace(file.name, cache)
    return {run: known[run.name] for run in runs}


def tally(runs: list[Run], results: dict[Run, Result], baseline: dict[Run, Result]) -> dict[str, float]:
    count = Counter(results[run].verdict for run in runs)
    compared = [(results[run], baseline[run]) for run in runs if run in baseline]
    lost_by_both = sum(ours.verdict == "lost" and not found_all(theirs) for ours, theirs in compared)
    return {
        "runs": len(runs),
        "right": count["right"],
        "refused": count["refused"],
        "bdf-did": sum(ours.verdict == "refused" and theirs.completed for ours, theirs in compared),
        "wrong": count["wrong"] + count["lost"] - lost_by_both,
        "both-lost": lost_by_both,
        "crashed": count["crashed"],
        "hung": count["hung"],
        "worst": max(results[run].error for run in runs),
        "bdf-ran": len(compared),
        "bdf-wrong": sum(theirs.verdict in ("wrong", "lost") for _, theirs in compared),
        **{name: sum(getattr(results[run], name) for run in runs) for name in ["rounds", "steps", "calls", "seconds", "redrawn"]},
    }


def found_all(result: Result) -> bool:
    return result.completed and result.verdict != "lost"


def print_table(title: str, rows: dict[str, dict[str, float]]) -> None:
    cells = [[title, *next(iter(rows.values()))]]
    for name, row in rows.items():
        cells.append(
            [
                name,
                *(
                    f"{value:{'.2g' if column == 'worst' and value >= 1000 else '.0f' if column != 'seconds' else '.1f'}}"
                    for column, value in row.items()
                ),
            ]
        )
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    print()
    for line in cells:
        print(line[0].ljust(widths[0]), *(cell.rjust(width) for cell, width in zip(line[1:], widths[1:], strict=True)))


def print_findings(solver: Solver, results: dict[Run, Result], baseline: dict[Run, Result], most: int) -> None:
    shown: Counter[tuple[str, str]] = Counter()
    for run, result in sorted(results.items(), key=lambda item: (item[0].kind, item[0].family, item[1].verdict, item[0].seed)):
        other = baseline.get(run)
        excused = other and ((result.verdict == "refused" and not other.completed) or (result.verdict == "lost" and not found_all(other)))
        if result.verdict == "right" or excused:
            continue
        shown[run.family, result.verdict] += 1
        if shown[run.family, result.verdict] <= most:
            size = f" by {result.error:.3g}" if result.verdict == "wrong" and result.error > 100 else ""
            beside = f" (bdf: {other.verdict})" if other else ""
            print(f"{shlex.join([*solver.command(run), '-sweep_run', run.name])}  # {result.verdict}{size}{beside}; {result.note}")


def print_changes(path: Path, results: dict[Run, Result]) -> None:
    """Costs compare only over the runs that are right both times."""
    before = {name: Result(**fields) for name, fields in json.loads(path.read_text()).items()}
    pairs = defaultdict(list)
    for run, result in results.items():
        if run.name in before:
            for group in (run.family, "all"):
                pairs[group].append((before[run.name], result))
    rows = {}
    for group in sorted(pairs, key=lambda group: group == "all"):
        right = [(old, new) for old, new in pairs[group] if old.verdict == new.verdict == "right"]
        rows[group] = {
            "mended": float(sum(old.verdict != "right" == new.verdict for old, new in pairs[group])),
            "broken": sum(old.verdict == "right" != new.verdict for old, new in pairs[group]),
            "both-right": len(right),
        }
        for name in ["rounds", "steps", "calls"]:
            rows[group][f"{name}-%"] = (
                100 * sum(getattr(new, name) for _, new in right) / max(1, sum(getattr(old, name) for old, _ in right))
            )
    if rows:
        print_table(f"against {path.name}", rows)


def parse_arguments() -> argparse.Namespace:
    def names(text: str) -> list[str]:
        return text.split(",")

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("program", type=Path, help="the sweep's program, build/tests/sweep")
    parser.add_argument("library", type=Path, help="libparadiag.so; the launcher is taken from ../bin")
    parser.add_argument("--only", type=names, default=[], help="families and kinds, separated by commas")
    parser.add_argument("--skip", type=names, default=[], help="families and kinds to leave out")
    parser.add_argument("--runs", type=int, help="about this many runs, shared among the families as in a whole sweep")
    parser.add_argument("--seed", type=int, default=0, help="the first seed of each family")
    parser.add_argument("--layout", type=int, nargs=2, metavar=("SPACE", "TIME"), help="the ranks of every parallel run")
    parser.add_argument("--parallel", type=float, default=0.03, help="the share of runs on several ranks (%(default)s)")
    parser.add_argument("--bdf", choices=["needed", "all", "none"], default="needed", help="where the baseline runs (%(default)s)")
    parser.add_argument("--options", type=shlex.split, default=[], help="PETSc options, which win over those drawn: --options='-a 1'")
    parser.add_argument("--jobs", type=int, default=1, help="serial processes at once (%(default)s)")
    parser.add_argument("--seconds", type=float, default=5, help="CPU time after which a small run has hung (%(default)s)")
    parser.add_argument("--findings", type=int, default=5, help="the most that are shown of each family and verdict (%(default)s)")
    parser.add_argument("--save", type=Path, help="write every result to this JSON file")
    parser.add_argument("--compare", type=Path, help="show the changes from such a file")
    args = parser.parse_args()
    for path in filter(None, [args.program, args.library, args.compare]):
        if not path.is_file():
            parser.error(f"{path} does not exist")
    return args


def main() -> int:
    args = parse_arguments()
    program = args.program if args.program.parent != Path() else args.program.resolve()
    solver = Solver(program, args.library, args.options, args.seconds)
    runs = choose_runs(program, args)
    if not runs:
        sys.exit("No family is left to run.")
    results = solver.solve(runs, args.jobs)
    needed = [run for run in runs if args.bdf == "all" or (args.bdf == "needed" and results[run].verdict != "right")]
    baseline = solve_baseline(replace(solver, library=None), needed, args.jobs)
    print_findings(solver, results, baseline, args.findings)
    for title in ["family", "kind"]:
        groups = defaultdict(list)
        for run in runs:
            groups[getattr(run, title)].append(run)
        if title == "kind":
            groups["all"] = runs
        print_table(title, {name: tally(group, results, baseline) for name, group in groups.items()})
    if args.compare:
        print_changes(args.compare, results)
    if args.save:
        args.save.write_text(json.dumps({run.name: asdict(result) for run, result in results.items()}, indent=0))

    # Where the baseline has not run, a right answer counts as one that it completes, and so does a refusal.
    total = tally(runs, results, baseline)
    completed = [run for run in runs if run not in baseline or baseline[run].completed]
    refused = sum(results[run].verdict == "refused" for run in completed)
    passed = not total["wrong"] + total["crashed"] + total["hung"] and refused <= MAX_REFUSED * len(completed)
    parallel, usage = sum(run.space * run.time > 1 for run in runs), os.times()
    print(f"\n{parallel} runs had several ranks. The sweep took {usage.children_user + usage.children_system:.0f} s of CPU time.")
    print(f"{'PASSED' if passed else 'FAILED'}: {total['wrong']} wrong, {total['crashed']} crashed, {total['hung']} hung, ", end="")
    print(f"and {refused} refused of {len(completed)} that bdf completed or did not run")
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
