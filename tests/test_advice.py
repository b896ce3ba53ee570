"""paradiag_advise.py, on reports as they are written and as they are saved again."""

import argparse
import functools
import re
import sys
import tempfile
from pathlib import Path

import pytest
from harness import ROOT, each, execute, plugin, run

sys.path.append(str(ROOT / "share/petsc"))
from paradiag_advise import HALF_EFFICIENT_ROWS, Machine, parse_space_seconds, read_costs  # noqa: E402


@functools.cache
def short_run(options="-ts_paradiag_window 4"):
    with tempfile.NamedTemporaryFile("r", suffix=".csv") as report:
        return run("tutorials/heat", plugin(f"-n 96 {options} -ts_view -ts_paradiag_report {report.name}"), 2), report.read()


def advise(log, report, ranks=512, encoding="utf-8"):
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "log").write_text(log, encoding)
        Path(folder, "report.csv").write_text(report, encoding)
        script = [sys.executable, ROOT / "share/petsc/paradiag_advise.py"]
        return execute([*script, "log", "report.csv", "--steps", "1000", "--latency", "1e-8", "--ranks", ranks], cwd=folder)


def test_advice_grows_the_window_with_the_ranks():
    one, many = (re.findall(r"window (\d+) -pc_alphacirc_groups (\d+)", advise(*short_run(), ranks).stdout) for ranks in (1, 512))
    assert one == [("1", "1")] and int(many[-1][0]) > 8 and all(int(groups) <= 512 for _, groups in many), (one, many)


@each("window", 4, 16, 64)
def test_advice_counts_the_window_that_was_solved(window, tmp_path):
    """Every phase is given a second on each rank."""
    log, report = short_run(f"-steps 4 -ts_paradiag_window {window} -alphacirc_ksp_type preonly")
    (tmp_path / "log").write_text(log)
    (tmp_path / "report").write_text(re.sub(r"\d+\.\d+", "1", report))
    costs = read_costs(tmp_path / "log", tmp_path / "report")
    assert (costs.window, costs.setup, costs.solve) == (4, 2 / 12, 2 / (12 * log["window iterations"]))


def test_space_scales_as_measured():
    machine = Machine(space_seconds=parse_space_seconds("16=3,1=12,4=3,64=1,256=2"))
    speedups = [machine.space_speedup(ranks, 1000) for ranks in (1, 2, 4, 8, 64, 128, 1000)]
    assert speedups == pytest.approx([1, 2, 4, 4, 12, 12, 12])


def test_space_saturates_without_measurements():
    rows = 100 * HALF_EFFICIENT_ROWS
    assert [Machine().space_speedup(ranks, rows) for ranks in (1, 100, 1e9)] == pytest.approx([1, 50, 100], rel=0.01)
    assert Machine(space_limit=8).space_speedup(100, rows) == 8 and Machine().space_speedup(100, 3) == 1


@each("text", "", "4=2", "1=2,1=3", "1=0", "1=nan", "0=1,1=1", "1:2")
def test_bad_space_seconds_are_refused(text):
    with pytest.raises(argparse.ArgumentTypeError, match="as in 1="):
        parse_space_seconds(text)


SAVED = {
    "padded": lambda text: text.replace(",", " , "),
    "semicolons": lambda text: text.replace(",", ";"),
    "decimal commas": lambda text: "sep=;\n" + text.replace(",", ";").replace(".", ","),
    "quoted commas": lambda text: re.sub(r"(\d+)\.(\d+)", r'"\1,\2"', text),
    "tabs": lambda text: text.replace(",", "\t").replace("\n", "\r\n"),
    "spaces": lambda text: "ParaDiag report, 2 ranks\n" + text.replace(",", "  "),
    "titled": lambda text: "A run,,\n,,\n" + text.upper().replace("\n", ",\n") + ",,,\n",
    "sorted": lambda text: "\n".join(sorted(text.splitlines(), reverse=True)),
}


@each("form, encoding", *((form, "utf-8") for form in SAVED), ("tabs", "utf-16"), ("semicolons", "utf-8-sig"))
def test_advice_is_the_same_for_a_saved_report(form, encoding):
    log, report = short_run()
    done = advise(log, SAVED[form](report), 64, encoding)
    assert done.returncode == 0 and done.stdout == advise(log, report, 64).stdout, done.stdout


DAMAGED = {
    "run with -ts_type paradiag -ts_view": lambda log, report: ("", report),
    "give the log of one solve": lambda log, report: (log + log, report),
    "no count of block solves": lambda log, report: (log.split("block solves")[0], report),
    "has no columns": lambda log, report: (log, ""),
    "has 9 of the 18 rows": lambda log, report: (log, report.split("1,callback")[0]),
    "line 19: 2 cells under 9 columns": lambda log, report: (log, report.split("1,other")[0] + "1,oth"),
    "separator is astray": lambda log, report: (log, report.replace(".", ",")),
    "line 20: no further 'callback' of rank 0": lambda log, report: (log, report + report.split("\n", 1)[1]),
    "cannot read '#n/a' as cpu": lambda log, report: (log, re.sub(r"\d+\.\d+", "#N/A", report)),
    "only times of zero": lambda log, report: (log, re.sub(r"\d+\.\d+", "0", report)),
}


@each("message", *DAMAGED)
def test_advice_names_what_is_wrong(message):
    done = advise(*DAMAGED[message](*short_run()))
    assert done.returncode == 2 and message in done.stdout, done.stdout
