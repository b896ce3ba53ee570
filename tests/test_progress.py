"""-ts_paradiag_progress"""

import os
import pty
import re
import subprocess

from harness import BUILD, SANITIZED, command_line, each, execute, need, plugin, run, succeed
from launch import ENV

LINE = r"paradiag: time (\S+), step (\d+), (\d+) iterations, [.\d]+ (?:s|min), (?:(\d+)%, about [.\d]+ (?:s|min) left|done)"
HEAT = "-n 8 -steps 40 -ts_paradiag_window 8 -ts_paradiag_progress"


def tenths(output):
    """The steps at which a tenth is complete. A slow machine prints more lines between them."""
    return [(int(step), percent) for _, step, _, percent in re.findall(LINE, output) if int(step) % 4 == 0]


@each("ranks", 1, 2)
def test_progress_by_steps(ranks):
    output = run("tutorials/heat", plugin(HEAT), ranks)
    assert tenths(output) == [(4 * k, str(10 * k)) for k in range(1, 10)] + [(40, "")], output
    assert re.findall(LINE, output)[-1][:3] == ("3.24159", "40", f"{output['iterations']:.0f}"), output


def test_progress_by_time_from_a_later_start(tmp_path):
    run("tutorials/ground", plugin(f"-ts_max_time 1 -save {tmp_path}/day"))
    lines = re.findall(LINE, run("tutorials/ground", plugin(f"-load {tmp_path}/day -ts_paradiag_progress")))
    assert len(lines) > 2 and lines[-1][0] == "2", lines
    assert all(abs(100 * (float(time) - 1) - int(percent)) <= 1 for time, _, _, percent in lines[:-1]), lines


def test_progress_is_shown_once_under_the_launcher():
    need((BUILD / "bin/paradiag-run").exists() and not SANITIZED, "no launcher")
    output = succeed(command_line([BUILD / "bin/paradiag-run", BUILD / "tutorials/heat"], HEAT, 3))
    assert [step for step, _ in tenths(output)] == list(range(4, 41, 4)), output


def test_progress_of_a_failed_solve():
    options = "-ts_paradiag_progress -ts_rtol 1e-12 -ts_atol 1e-12 -ts_max_reject 0 -ts_error_if_step_fails 0"
    output = execute(command_line("tutorials/dose", plugin(f"{options} -ts_paradiag_resolution 0.005"), 1)).stdout
    assert output.count(", failed\n") == 1 and "done" not in output, output


def test_progress_is_written_over_on_a_terminal():
    screen, terminal = pty.openpty()
    done = subprocess.run(command_line("tutorials/heat", plugin(HEAT), 1), env=ENV, stdout=subprocess.PIPE, stderr=terminal, check=True)
    shown = os.read(screen, 1 << 16).decode()
    os.close(screen)
    os.close(terminal)
    assert b"paradiag" not in done.stdout and len(tenths(shown)) == 10 and shown.count("\n") == 1, shown
    widths = [len(line) for line in shown.strip("\r\n").split("\r")]
    assert widths == sorted(widths), shown
