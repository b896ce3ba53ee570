"""Starts the test programs and reads their output."""

import os
import re
import shlex
import subprocess
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
BUILD = (ROOT / os.environ.get("BUILD", "build")).resolve()
LIBRARY = BUILD / "lib" / "libparadiag.so"
CONFIG = dict(line.split(" := ") for line in (BUILD / "config.mk").read_text().splitlines() if " := " in line)
PETSC_INCLUDES = [Path(flag[2:]) for flag in CONFIG["PETSC_CFLAGS"].split() if flag.startswith("-I")]
PETSC_CONF, PETSC_VERSION = (
    next(folder / name for folder in PETSC_INCLUDES if (folder / name).exists()).read_text() for name in ["petscconf.h", "petscversion.h"]
)
TIME_STEP = "-ts_dt" if int(re.search(r"PETSC_VERSION_MINOR +(\d+)", PETSC_VERSION)[1]) < 25 else "-ts_time_step"
SANITIZED = "SANITIZE" in os.environ
ENV = dict(
    os.environ,
    OMPI_ALLOW_RUN_AS_ROOT="1",
    OMPI_ALLOW_RUN_AS_ROOT_CONFIRM="1",
    OMPI_MCA_rmaps_base_oversubscribe="1",
    OMPI_MCA_hwloc_base_binding_policy="none",
    OMPI_MCA_mpi_yield_when_idle="1",
    OMPI_MCA_pml="ob1",
    PRTE_MCA_rmaps_default_mapping_policy=":oversubscribe",
)
TESTS = []


class Skip(Exception):
    pass


def petsc_has(feature):
    return f"#define PETSC_{feature} 1" in PETSC_CONF


def need(condition, reason):
    if not condition:
        raise Skip(reason)


def test(*variants):
    """Registers a function once, or once for each variant of its arguments."""

    def register(function):
        for variant in variants or [()]:
            arguments = variant if isinstance(variant, tuple) else (variant,)
            label = f"[{', '.join(map(str, arguments))}]" if arguments else ""
            TESTS.append((f"{function.__module__}.{function.__name__}{label}", function, arguments))
        return function

    return register


class Output(str):
    def __getitem__(self, name):
        """The number after the last `name=`."""
        if not isinstance(name, str):
            return super().__getitem__(name)
        values = re.findall(rf"\b{re.escape(name)}=([-+\w.]+)", self)
        assert values, f"no {name}= in\n{self}"
        return float(values[-1])


def execute(command, cwd=None, env=None):
    with tempfile.TemporaryDirectory() as folder:
        # Open MPI's session directories collide when two jobs start at once.
        return subprocess.run(
            ["timeout", "-k", "5", "600", *map(str, command)],
            cwd=cwd or folder,
            env={**ENV, "OMPI_MCA_orte_tmpdir_base": folder, **(env or {})},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            check=False,
        )


def succeed(command, cwd=None, env=None):
    done = execute(command, cwd, env)
    assert done.returncode == 0, f"{shlex.join(map(str, command))} failed:\n{done.stdout.rpartition('CASE ')[2][:6000]}"
    return Output(done.stdout)


def command_line(program, options, ranks):
    return [*(["mpiexec", "-n", ranks] if ranks > 1 else []), BUILD / program, *shlex.split(options)]


def run(program, options="", ranks=1):
    """Every run is checked for leaks too."""
    output = succeed(command_line(program, options + ("" if SANITIZED else " -malloc_dump"), ranks))
    assert not re.search(r"^\[ *\d+\] *\d+ bytes", output, re.M), f"leak:\n{output[-3000:]}"
    return output


def run_cases(program, cases, ranks=1):
    """Runs many sets of options in one launch, and gives the output of each."""
    with tempfile.NamedTemporaryFile("w") as file:
        file.write("".join(f"{case}\n" for case in cases))
        file.flush()
        outputs = [Output(part) for part in run(program, f"-cases {file.name}", ranks).split("CASE ")[1:]]
    assert len(outputs) == len(cases)
    return outputs


def expect_accurate(program, cases, tolerance, ranks=1):
    outputs = run_cases(program, cases, ranks)
    for output in outputs:
        assert output["error"] <= tolerance, output
    return outputs


def expect_error(program, options, message, ranks=1):
    done = execute(command_line(program, options, ranks))
    assert done.returncode not in (0, 124, 137), f"exit status {done.returncode}:\n{done.stdout[-3000:]}"
    assert message in done.stdout and "Caught signal" not in done.stdout, done.stdout[-3000:]


def plugin(options):
    return f"-dll_append {LIBRARY} -ts_type paradiag {options}"
