"""-ts_paradiag_report, and the phases behind it and -log_view."""

import csv
import re
from pathlib import Path

from harness import command_line, each, need, run, run_alone, succeed

PROGRAM = "tests/report"
COLUMNS = ["rank", "phase", "calls", "flops", "wall", "cpu", "messages", "bytes", "peak_memory"]
PHASES = ["callback", "residual", "jacobian", "transform", "exchange", "block_setup", "block_solve", "wait", "other"]


def run_leaky(options, ranks=1):
    """PETSc never frees what an error interrupts, or its own nested log."""
    output = succeed(command_line(PROGRAM, f"{options} -options_left", ranks))
    assert "There are no unused options" in output, output
    return output


def read(path):
    with path.open() as file:
        return list(csv.DictReader(file))


def work(path):
    return [[row[column] for column in ["rank", "phase", "calls", "flops", "messages", "bytes"]] for row in read(path)]


def logged(output, event):
    """The calls and the flops of an event, in -log_view's CSV"""
    rows = [row for row in csv.DictReader(output[output.index("Stage Name") :].splitlines()) if row["Event Name"] == event]
    return sum(int(row["Count"]) for row in rows), sum(float(row["FLOP"]) for row in rows)


def test_report_as_csv(tmp_path):
    run(PROGRAM, f"-ts_paradiag_report {tmp_path}/report.csv", 2)
    rows = read(tmp_path / "report.csv")
    assert list(rows[0]) == COLUMNS and [(row["rank"], row["phase"]) for row in rows] == [(r, p) for r in "01" for p in PHASES]
    assert all(sum(float(row[column]) for row in rows) > 0 for column in COLUMNS[2:]), rows


@each("name", "stdout", "report.txt")
def test_report_as_text(name, tmp_path):
    output = run(PROGRAM, f"-ts_paradiag_report {name if name == 'stdout' else tmp_path / name}", 2)
    title, *lines = (output if name == "stdout" else (tmp_path / name).read_text()).splitlines()
    assert title.startswith("ParaDiag report, 2 ranks") and [line.split()[0] for line in lines[1:10]] == PHASES
    assert lines[10].split() == COLUMNS and [len(line.split()) for line in lines[11:]] == [len(COLUMNS)] * 2 * len(PHASES)


def test_report_agrees_with_log_view_and_does_not_need_it(tmp_path):
    run(PROGRAM, f"-ts_paradiag_report {tmp_path}/alone.csv", 2)
    output = run_alone(PROGRAM, f"-ts_paradiag_report {tmp_path}/both.csv -log_view ::ascii_csv", 2)
    assert work(tmp_path / "alone.csv") == work(tmp_path / "both.csv")
    rows = read(tmp_path / "both.csv")
    assert sum(float(row["flops"]) for row in rows) == logged(output, "ParaDiagStep")[1] > 0
    assert sum(int(row["calls"]) for row in rows if row["phase"] == "transform") == logged(output, "ACircTransform")[0] > 0


@each("log", "-log_view ::ascii_flamegraph", "-log_view -log_view_memory")
def test_phases_nest_as_strict_logs_demand(log):
    assert "ACircTransform" in run_leaky(f"-ts_paradiag_report -ts_paradiag_check {log}")


def expect_error_on_every_rank(output, path, cause):
    message = f"Cannot write the report to {path} ({cause}): give -ts_paradiag_report another file"
    assert re.findall(r"^rank (\d): (.*)", output, re.M) == [("0", message), ("1", message)], output


def test_report_to_a_removed_folder_is_an_error(tmp_path):
    (tmp_path / "gone").mkdir()
    output = run_leaky(f"-ts_paradiag_report {tmp_path}/gone/report.csv -remove {tmp_path}/gone", 2)
    expect_error_on_every_rank(output, tmp_path / "gone/report.csv", "No such file or directory")


def test_report_to_a_full_disk_is_an_error():
    need(Path("/dev/full").exists(), "there is no /dev/full")
    expect_error_on_every_rank(run_leaky("-ts_paradiag_report /dev/full", 2), "/dev/full", "No space left on device")


@each("call", 1, 5)
def test_error_in_a_callback_spoils_no_later_report(call, tmp_path):
    run(PROGRAM, f"-ts_paradiag_report {tmp_path}/sound.csv")
    assert "caught=1: The callback gives up" in run_leaky(f"-ts_paradiag_report {tmp_path}/upset.csv -fail {call}")
    assert work(tmp_path / "upset.csv") == work(tmp_path / "sound.csv")


def test_error_in_a_callback_spoils_no_later_event():
    sound, upset = run_alone(PROGRAM, "-log_view ::ascii_csv"), run_leaky("-log_view ::ascii_csv -fail 5")
    assert logged(upset, "ParaDiagStep")[0] == logged(sound, "ParaDiagStep")[0] + 1
