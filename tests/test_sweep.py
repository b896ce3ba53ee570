"""A quick slice of `make sweep`, and proof that the sweep can fail."""

import re
import sys

from harness import BUILD, LIBRARY, ROOT, SANITIZED, command_line, each, petsc_has
from launch import execute

SECONDS = 100 if SANITIZED or petsc_has("USE_DEBUG") else 10  # of CPU time, after which a run has hung
LARGE = "grid,manufactured,grid-adjoint,grid-tangent"


def sweep(*arguments):
    return execute([sys.executable, ROOT / "tests/sweep/sweep.py", BUILD / "tests/sweep", LIBRARY, "--seconds", SECONDS, *arguments])


@each(
    "arguments",
    f"--only acceptance,recovery --skip {LARGE} --runs 400 --parallel 0",
    f"--skip acceptance,recovery,{LARGE} --runs 200 --parallel 0",
    f"--only {LARGE} --runs 4 --parallel 0",
    "--only mass-drift,penalty,diode,ball,pulse,adjoint --runs 8 --parallel 1",
)
def test_sweep(arguments):
    done = sweep(*arguments.split())
    assert done.returncode == 0 and "PASSED" in done.stdout, done.stdout


@each(
    "options, verdict",
    ("-ts_paradiag_nodes 1 -ts_rtol 1 -ts_atol 1", "wrong"),
    ("-ts_paradiag_nodes 99", "refused"),
)
def test_sweep_finds_a_planted_fault(options, verdict):
    done = sweep("--only", "output-times", "--runs", 1, "--parallel", 0, f"--options={options}")
    assert done.returncode == 1 and re.search(rf"-sweep_run output-times:0  # {verdict}", done.stdout), done.stdout


def single(name, options=""):
    command = [BUILD / "tests/sweep", "-dll_append", LIBRARY, "-sweep_seconds", SECONDS, "-sweep_run", name, *options.split()]
    found = re.search(r"RESULT \S+ (\w+) .* rounds=(\d+)", execute(command).stdout)
    return found[1], int(found[2])


@each(
    "name, cause",
    ("arrhenius:12", "a window that fails leaves no Jacobian of a wild iterate"),
    ("switch:18", "a kink beside the stages is no noise"),
    ("switch:56", "a Jacobian that fits on one side of a kink is kept"),
    ("mass-jump:13", "a jump before the last node ends the trust in the order"),
    ("units:49", "so does a kink"),
    ("units:60", "one node follows a switch"),
    ("mass-jump:157", "a mass that is light at inner nodes only is probed there"),
    ("coefficient-jump:277", "a step leaves a part of a stiff start behind"),
    ("jacobian:122", "a mass that differences have lost is no constraint"),
    ("noise:21", "noise does not discredit a true Jacobian"),
    ("touch:156", "steps at a bound keep to the resolution"),
    ("kink:151", "a system without a time derivative is sampled too"),
    ("phases:408", "a solve ends on its final time, whatever the round-off"),
    ("diode:142", "the bend of a smooth function is no noise"),
    ("lasting-error:62", "an error that begins in a sample is returned"),
    ("mass-drift:62", "a mass below the round-off of the Jacobian is still a mass"),
    ("imex:141", "a step ends where the data jump, and no tiny one straddles that"),
    ("index-1:26", "so the round-off of huge slopes stays out of a floating capacitor"),
    ("interrupt:236", "an inconsistent start does not leak into the estimate through a nonlinearity"),
    ("jacobian:421", "nor does it under a differenced Jacobian"),
    ("phases:171", "a layer that the step damps is no bend"),
    ("units:296", "a relay may take an unknown below zero"),
    ("jacobian:271", "entries that fit the function replace products by differences"),
    ("noise:128", "iterations spent on noise do not shorten the step"),
    ("units:462", "a correction that lands on a stiff branch gets that branch's Jacobian"),
    ("grid:16", "so does one on a grid"),
    ("line:6", "a Jacobian at a wild iterate is not kept"),
    ("kink:435", "a kink to which the gap is blind shows in the Legendre series"),
    ("switch:199", "a limiter's kinks end the trust in the order too"),
    ("kink:458", "an error that still falls with the step is no jump"),
)
def test_hard_draw(name, cause):
    assert single(name)[0] == "right", cause


def test_bound_with_a_rank_that_has_no_unknown():
    command = command_line("tests/sweep", f"-dll_append {LIBRARY} -sweep_run touch:5014", 2)
    assert "RESULT touch:5014 right" in execute(command).stdout


def test_resolution_is_what_finds_pulses():
    draws = [f"pulse:{seed}" for seed in range(8)]
    assert {single(name)[0] for name in draws} == {"right"}
    assert "wrong" in {single(name, "-ts_paradiag_resolution 1e30")[0] for name in draws}
