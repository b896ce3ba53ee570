"""What a test is written with. A scenario is a line in a list:

    @each("ranks", 1, 3)
    @each("options", "-mass", "-cubic 1")
    def test_problem_forms(ranks, options):
        assert run("tests/forms", f"{options} -view", ranks)["cut short"] == 0

A run fails if it ends in an error, leaks, leaves an option unused, or takes no step. One that is meant to take no step says -no_step.
"""

import os
import re
import shlex
import sys
import tempfile
from pathlib import Path

import pytest
from launch import Job, execute

ROOT = Path(__file__).resolve().parent.parent
BUILD = (ROOT / os.environ.get("BUILD", "build")).resolve()
LIBRARY = BUILD / "lib" / ("libparadiag.dylib" if sys.platform == "darwin" else "libparadiag.so")
CONFIG = dict(line.split(" := ") for line in (BUILD / "config.mk").read_text().splitlines() if " := " in line)
PETSC_INCLUDES = [Path(flag[2:]) for flag in CONFIG["PETSC_CFLAGS"].split() if flag.startswith("-I")]
PETSC_CONF, PETSC_VERSION = (
    next(folder / name for folder in PETSC_INCLUDES if (folder / name).exists()).read_text() for name in ["petscconf.h", "petscversion.h"]
)
PETSC_MINOR = int(re.search(r"PETSC_VERSION_MINOR +(\d+)", PETSC_VERSION)[1])
TIME_STEP = "-ts_dt" if PETSC_MINOR < 25 else "-ts_time_step"
SANITIZED = "SANITIZE" in os.environ
LEAK_CHECK = [] if SANITIZED else ["-malloc_dump"]
LEAK = re.compile(r"^\[ *\d+\] *\d+ bytes", re.M)
OPTIONS_LEFT = r"(#PETSc Option Table entries:\n(-.*\n)*#End.*\n)?There are no unused options.\n"  # the table only in older releases
MAX_IDLE_RANKS = 20
MAX_CASES = 100  # of a job: PETSc keeps each communicator's stdout viewer until the end, and has room for 256


def petsc_has(feature):
    return f"#define PETSC_{feature} 1" in PETSC_CONF


def need(condition, reason):
    if not condition:
        pytest.skip(reason)


def petsc4py():
    """The interpreter, and its environment."""
    prefix = Path(CONFIG["PETSC_PREFIX"]).resolve()
    places = [
        ("/usr/bin/python3", prefix / "lib/python3/dist-packages"),  # Debian
        *((prefix / "bin/python", packages) for packages in prefix.glob("lib/python3.*/site-packages")),  # conda
        (prefix / "../../../../bin/python", prefix.parent),  # pip, in a virtual environment
        ("python3", prefix / "lib"),  # PETSc's own installation
    ]
    found = [(os.path.normpath(python), packages) for python, packages in places if (packages / "petsc4py").exists()]
    need(found and not SANITIZED, "no petsc4py for this PETSc")
    return found[0][0], {"PYTHONPATH": str(found[0][1])}


def each(names, *rows):
    """Makes a test of each row of values; stacked, of each combination. Its name shows the numbers and the first string."""
    names = [name.strip() for name in names.split(",")]

    def param(row):
        values = row if len(names) > 1 else (row,)
        text = [value or "default" for value in values if isinstance(value, str)][:1]
        numbers = [f"{name}={value:g}" for name, value in zip(names, values, strict=True) if isinstance(value, int | float)]
        return pytest.param(*values, id=f"({', '.join(text + numbers)})" if text else ",".join(numbers))

    return pytest.mark.parametrize(names, [param(row) for row in rows])


class Output(str):
    def __getitem__(self, name):
        """The number after the last `name=`."""
        if not isinstance(name, str):
            return super().__getitem__(name)
        values = re.findall(rf"\b{re.escape(name)}=([-+\w.]+)", self)
        assert values, f"no {name}= in\n{self}"
        return float(values[-1])


def failure(command, output):
    return f"{shlex.join(map(str, command))} failed:\n{re.sub(r'.*Configure options.*', '', output)[-6000:]}"


def succeed(command, cwd=None, env=None):
    done = execute(command, cwd, env)
    assert done.returncode == 0, failure(command, done.stdout)
    return Output(done.stdout)


def command_line(program, options, ranks):
    """A program is a path, absolute or under BUILD, or the words of a command."""
    words = program if isinstance(program, list) else [BUILD / program]
    return [*(["mpiexec", "-n", ranks] if ranks > 1 else []), *words, *shlex.split(options)]


def run_alone(program, options="", ranks=1, env=None):
    """A launch of its own, which the options that PetscInitialize() reads need, such as -fp_trap."""
    command = command_line(program, options, ranks)
    counts_steps = str(program).startswith("tests/")
    with tempfile.NamedTemporaryFile("r") as log:
        checks = [*LEAK_CHECK, "-options_left"] + ([] if counts_steps or "-log_view" in command else ["-log_view", f":{log.name}"])
        output = succeed([word for word in command if counts_steps or word != "-no_step"] + checks, env=env)
        stepped = bool(re.search(r"^TSStep +[1-9]", output + log.read(), re.M))
    assert not LEAK.search(output), f"leak:\n{output[-3000:]}"
    assert "There are no unused options" in output, f"an option is unused:\n{output[-1000:]}"
    assert counts_steps or stepped != ("-no_step" in command), f"the run took {'a' if stepped else 'no'} step:\n{output[-3000:]}"
    return Output(re.sub(OPTIONS_LEFT, "", output))


jobs = {}  # by program and ranks, the least recently used first
bad_endings = []


def close_job(key):
    """Leaks show only at the end of a job. Its cases then run alone, to find the one at fault."""
    job = jobs.pop(key)
    status, output = job.close()
    if status == 0 and not LEAK.search(output):
        return
    for options in job.cases:
        try:
            run_alone(key[0], options, job.ranks)
        except AssertionError as error:
            bad_endings.append(f"{key[0]} {options} on {job.ranks} ranks: {error}")
            return
    bad_endings.append(f"{key[0]} on {job.ranks} ranks ends with status {status} after {job.cases}:\n{output[-3000:]}")


def close_jobs():
    while jobs:
        close_job(next(iter(jobs)))
    endings, bad_endings[:] = "\n".join(bad_endings), []
    assert not endings, endings


def run(program, options="", ranks=1):
    """The output of a program. Those of tests/ share a launch with other cases."""
    if not str(program).startswith("tests/"):
        return run_alone(program, options, ranks)
    key = (program, ranks)
    if key in jobs and len(jobs[key].cases) >= MAX_CASES:
        close_job(key)
    job = jobs.pop(key, None) or Job(command_line(program, "", ranks) + LEAK_CHECK, ranks)
    while jobs and ranks + sum(other.ranks for other in jobs.values()) > MAX_IDLE_RANKS:
        close_job(next(iter(jobs)))
    ended, output = job.run(options)
    if not ended:
        job.close()
    assert ended, failure(command_line(program, options, ranks), output)
    jobs[key] = job
    return Output(output)


def expect_accurate(program, options, tolerance, ranks=1):
    output = run(program, options, ranks)
    assert output["error"] <= tolerance, f"{options}\n{output}"
    return output


def expect_error(program, options, message, ranks=1):
    patience = {"OMPI_MCA_odls_base_sigkill_timeout": "1"} if PETSC_MINOR > 18 else {}  # other ranks may exit before the first has printed
    done = execute(command_line(program, options, ranks), env=patience)
    assert done.returncode not in (0, -9, 137), f"exit status {done.returncode}:\n{done.stdout[-3000:]}"
    assert message in done.stdout and "Caught signal" not in done.stdout, done.stdout[-3000:]
    return Output(done.stdout)


def plugin(options):
    return f"-dll_append {LIBRARY} -ts_type paradiag {options}"
