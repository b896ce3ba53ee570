"""paradiag-run: programs that know nothing of it, against closed forms, and as one program."""

import csv
import graphlib
import shlex
import shutil
import sys
from pathlib import Path

import pytest
from harness import BUILD, CONFIG, ROOT, SANITIZED, Output, each, execute, failure, need, petsc4py, plugin, succeed

RUN = BUILD / "bin/paradiag-run"
PROGRAM = BUILD / "tests/unchanged"
CONTROL = "-ts_rtol 1e-7 -ts_atol 1e-7"
pytestmark = pytest.mark.skipif(sys.platform != "linux" or SANITIZED, reason="the launcher is for Linux, and without the sanitizers")


@pytest.fixture
def launch(tmp_path):
    def launch(options="", time=3, space=1, program=(PROGRAM,), text="", env=None, status=0):
        command = ["mpiexec", "-n", time * space, RUN, "--space-ranks", space, *program, *shlex.split(options)]
        feed = ["sh", "-c", f'printf "{text}" | "$@"', "sh"] if text else []
        done = execute([*feed, *command], cwd=tmp_path, env=env)
        assert done.returncode == status or (status is None and done.returncode > 0), failure(command, done.stdout)
        return Output(done.stdout)

    return launch


def is_mpich():
    return "HYDRA" in succeed(["mpiexec", "--version"])


def refused(output, message):
    """MPICH's mpiexec lets the other ranks go on if one ends before it has started MPI, so that they come to the same end."""
    return output.count(message) == 1 or (output.count(message) == 3 and is_mpich())


def files(folder):
    return sorted(path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file())


@each(
    "options, time, space",
    ("", 4, 1),
    ("-cubic 2 -twice", 3, 2),
    (f"{CONTROL} -cubic 2 -interpolate", 3, 2),
    (f"{CONTROL} -ts_paradiag_nodes 3 -ts_adapt_type dsp -ts_max_steps 40", 5, 1),
    (f"{CONTROL} -cubic 2 -ts_paradiag_nodes 3 -ts_paradiag_window 8 -monitor", 4, 1),
    (f"{CONTROL} -ts_paradiag_nodes 2 -ts_paradiag_window 7 -ts_time_span 0,0.3,1", 2, 1),
    ("-loop", 4, 1),
    ("-rounding 1", 2, 1),
    ("", 1, 2),
)
def test_solves_as_one_program(launch, options, time, space):
    output = launch(f"{options} -ts_view -malloc_dump", time, space)
    assert output["error"] < 1e-6 and output["ranks"] == space and output.count("ranks=") == 1 + output.count("TS Object"), output
    assert output.count("before MPI") == space and " bytes " not in output and "warning" not in output, output
    assert "-loop" in options or f"time ranks={time}," in output, output


@each("options", "", f"{CONTROL} -cubic 2 -ts_paradiag_nodes 3 -ts_paradiag_window 6")
def test_steps_are_the_same_whoever_watches(launch, options, tmp_path):
    watchers = ["", "-ts_monitor_solution binary:steps", "-monitor"]
    blind, *others = (launch(f"{options} -ts_monitor -ts_view_solution {watcher}").split("ranks=")[0] for watcher in watchers)
    steps = [line.split()[0] for line in blind.splitlines() if " TS dt " in line]
    assert steps == [str(k) for k in range(len(steps))] and len(steps) > 30 and others == [blind, blind], blind


@each("options", "", "-lagged")
def test_function_may_ask_the_ts_for_its_step(launch, options):
    singly, ahead = (launch(f"-peeks {options} -ts_paradiag_window {window}") for window in (1, 6))
    assert singly["error"] == ahead["error"] > 1


def test_busiest_rank_makes_few_of_the_calls(launch, tmp_path):
    def calls(time):
        launch(f"{CONTROL} -cubic 0.1 -ts_max_time 100 -ts_monitor -ts_paradiag_report report.csv", time)
        return [float(row["calls"]) for row in csv.DictReader((tmp_path / "report.csv").open()) if row["phase"] == "callback"]

    (one,), eight = calls(1), calls(8)
    assert len(eight) == 8 and max(eight) < one / 4, (one, eight)


@each("time, space", (4, 1), (2, 2))
def test_files_are_written_once_and_read_back(launch, time, space, tmp_path):
    launch("-files -redirect -callback_logs", time, space)
    assert files(tmp_path) == [
        *["calls", "mpiio.bin", "mpiio.bin.info", "out/atomic", "out/kept", "out/shell", "output", "plain.bin", "plain.bin.info"]
    ]
    assert (tmp_path / "out/kept").read_text() == "0\nx\n2\n" and (tmp_path / "output").read_text().count("error=") == 1
    assert (tmp_path / "mpiio.bin").read_bytes() == (tmp_path / "plain.bin").read_bytes()


@each("options, space", ("-input", 2), ("early", 1))
def test_input_reaches_every_copy(launch, options, space):
    output = launch(options, 3, space, text="1.5\\n")
    assert output["cubic"] == 1.5 and output["error"] < 1e-6, output


def test_nested_ts_is_solved_by_each_copy(launch):
    assert launch("-nested")["error"] < 1e-6


def test_warns_if_no_ts_is_distributed(launch):
    assert launch("-ts_type rk -ts_rtol 1e-8 -ts_atol 1e-8").count("no TS of type paradiag") == 1


def test_common_status_is_passed_on(launch):
    assert "paradiag-run" not in launch("-status 7", status=7)


@each(
    "options, message",
    ("-errors", "The function gives up"),
    ("-error 0", "The function gives up"),
    ("-error 2", "The function gives up"),
    ("-abort 1", "The function aborts"),
    ("-late_status 2", "The end is bad"),
    ("-ts_paradiag_nodes 99", "Cannot use 99 Radau"),
    ("-start 2", "their solutions differ"),
    ("-parameter 1", "their functions differ"),
    ("-monitor -late_parameter 2", "their functions differ"),
    ("-monitor -stop 1", "their times, step sizes, limits or tolerances differ"),
    ("-monitor -extra_file 1", "have drifted apart"),
    ("-callback_removes", "cannot remove a file (nothing) within a callback"),
    ("-callback_logs -callback_reads", "cannot read calls back"),
    ("-nested -inner_first", "both within a callback of another TS and outside"),
)
def test_failure_is_shown_once(launch, options, message):
    output = launch(options, status=None)
    assert output.count(message) == 1 and ("ranks=" not in output or "late_status" in options), output


@each(
    "words, message",
    ("--space-ranks 2 {program}", "--space-ranks 2 does not divide the 3 ranks"),
    ("--space-ranks=x {program}", "needs a positive whole number"),
    ("--space-ranks", "needs a positive whole number"),
    ("-ts_view {program}", "unknown option -ts_view"),
    ("", "name a program"),
    ("./missing", "there is no such program"),
    ("--help", "usage: mpiexec"),
)
def test_command_line(words, message):
    done = execute(["mpiexec", "-n", 3, RUN, *shlex.split(words.format(program=PROGRAM))])
    assert refused(done.stdout, message) and (done.returncode == 0) == (words == "--help"), done.stdout


def test_refuses_a_static_binary(launch, tmp_path):
    (tmp_path / "a.c").write_text("int main(void) { return 0; }")
    need(execute(["cc", "-static", "a.c", "-o", "static"], cwd=tmp_path).returncode == 0, "there is no static C library")
    assert refused(launch(program=["./static"], status=1), "is a static binary")


def test_refuses_another_mpi(launch, tmp_path):
    (tmp_path / "mpi.c").write_text("int PMPI_Init(void) { return 0; }")
    (tmp_path / "a.c").write_text("int PMPI_Init(void); int main(void) { return PMPI_Init(); }")
    succeed(["cc", "-shared", "-fPIC", "mpi.c", "-o", "libother.so"], cwd=tmp_path)
    succeed(["cc", "a.c", tmp_path / "libother.so", "-o", "other"], cwd=tmp_path)
    assert refused(launch(program=["./other"], status=1), "uses another MPI")


def test_refuses_ranks_that_cannot_reach_each_other():
    done = execute([RUN, PROGRAM], env={"SLURM_PROCID": "0", "SLURM_STEP_NUM_TASKS": "4"})
    assert done.returncode == 1 and "launcher of another MPI" in done.stdout, done.stdout


def test_refuses_another_petsc(launch, tmp_path):
    others = [path for path in Path("/usr/lib/petscdir").glob("petsc-*") if path.resolve() != Path(CONFIG["PETSC_PREFIX"]).resolve()]
    need(others and CONFIG["PETSC_PREFIX"].startswith("/usr/lib/petscdir"), "Debian has no other PETSc here")
    flags = shlex.split(succeed(["pkg-config", "--cflags", "--libs", others[0] / "lib/pkgconfig/PETSc.pc"]))
    succeed(["mpicc", ROOT / "tutorials/finite_elements.c", "-o", "app", *flags, "-lm"], cwd=tmp_path)
    assert launch(program=["./app"], status=None).count("paradiag was built for PETSc") == 1


def test_fortran(launch, tmp_path):
    need(shutil.which(CONFIG.get("MPIFC", "")), "this PETSc has no Fortran")
    extra = """read (*, *) largest
  open (10, file='log', position='append'); write (10, *) nint(largest); close (10)
  open (10, file='log'); read (10, *) ctx; close (10)
  call MPI_Allreduce(MPI_IN_PLACE, largest, 1, MPI_DOUBLE_PRECISION, MPI_SUM, MPI_COMM_WORLD, ierr)
  if (ctx /= 5 .or. nint(largest) /= 5) error stop
  PetscCallA(TSDestroy"""
    (tmp_path / "a.F90").write_text((ROOT / "tutorials/decay.F90").read_text().replace("PetscCallA(TSDestroy", extra))
    flags = shlex.split(f"-ffree-line-length-none -fallow-argument-mismatch {CONFIG['PETSC_CFLAGS']} {CONFIG['PETSC_LIBS']}")
    succeed([CONFIG["MPIFC"], "a.F90", "-o", "decay", *flags], cwd=tmp_path)
    output = launch("-ts_view", program=["./decay"], text="5\\n")
    assert output.count("error=") == 1 and output["error"] < 2e-9 and output["time ranks"] == 3, output
    assert (tmp_path / "log").read_text().split() == ["5"]


def test_python(launch, tmp_path):
    python, env = petsc4py()
    before = "import os\nos.mkdir('out')\nword = input()\n"
    after = (
        "import numpy\nnumpy.savez('out/u', u.array_r)\nassert (numpy.load('out/u.npz')['arr_0'] == u.array_r).all() and word == 'yes'\n"
    )
    (tmp_path / "a.py").write_text(before + (ROOT / "tutorials/logistic.py").read_text() + after)
    output = launch("-ts_view", program=["env", python, "a.py"], text="yes\\n", env=env)
    assert output.count("error=") == 1 and output["error"] < 1e-9 and output["time ranks"] == 3, output


def test_python_exception_in_one_copy(launch, tmp_path):
    python, env = petsc4py()
    fault = "    assert t < 2 or __import__('os').environ.get(RANK) != '1', 'too ' + 'late'\n    f.array[:]"
    script = (ROOT / "tutorials/logistic.py").read_text().replace("    f.array[:]", fault)
    script = script.replace("RANK", "'PMI_RANK' if 'PMI_RANK' in __import__('os').environ else 'OMPI_COMM_WORLD_RANK'")
    (tmp_path / "a.py").write_text(script.replace("ts.solve(u)", "with open('log', 'w'):\n    ts.solve(u)"))
    assert launch(program=[python, "a.py"], env=env, status=None).count("too late") == 1


@each("options, space", ("", 1), ("_exit", 2))
def test_mpi_keeps_to_its_standard(launch, options, space, tmp_path):
    need(not options or not is_mpich(), "MPICH may take _exit() for a failure in a plain run too")
    launch(options, 2, space, program=[BUILD / "tests/standard"])
    assert (tmp_path / "log").read_text() == f"callback 2\ncallback 1\nfinalized {space}\n" + ("" if options else "exit handler 21\n")


@each("how", "preloaded", "linked")
def test_profiler_sees_one_copy(launch, how, tmp_path):
    source = ROOT / "tests/standard.c"
    succeed([CONFIG["MPICC"], "-DPROFILER", *(["-shared", "-fPIC"] if how == "preloaded" else ["-c"]), source, "-o", "profiler"], tmp_path)
    if how == "linked":
        succeed([CONFIG["MPICC"], source, "profiler", "-o", "app"], tmp_path)
        output = launch("", 2, 2, program=["./app"])
    else:
        command = ["mpiexec", "-n", 4, "env", f"LD_PRELOAD={tmp_path}/profiler", RUN, "--space-ranks", 2, BUILD / "tests/standard"]
        output = succeed(command, tmp_path)
    assert (tmp_path / "log").read_text().startswith("profiled ranks 2\nprofiled sums 2\ncallback 2\n") and "errno" not in output, output


def test_recovers_from_an_error_that_one_copy_has_late(launch):
    assert launch("-stumbles -slow 1")["error"] < 1e-6


def test_error_of_one_copy_ends_a_program_that_goes_on(launch):
    assert "An error must occur in all copies or in none" in launch("-stumble 0", status=None)


def test_calls_run_one_way():
    def symbols(file, *flags):
        return {line.split()[0] for line in succeed(["nm", "-P", *flags, file]).splitlines()}

    files = [BUILD / f"obj/src/launcher/{source.stem}.o" for source in (ROOT / "src/launcher").glob("*.c")]
    defined, used = ({file.stem: symbols(file, *flags) for file in files} for flags in (["-g", "--defined-only"], ["-u"]))
    calls = {caller: [callee for callee in defined if used[caller] & defined[callee]] for caller in used}
    assert next(graphlib.TopologicalSorter(calls).static_order()) == "meeting", calls


def test_plugin_options_may_stay(launch):
    assert launch(plugin("-ts_view"))["time ranks"] == 3


def test_callback_may_make_its_cache_folder(launch, tmp_path):
    """As a compiler does that runs just in time: it tries every folder on the way."""
    python, env = petsc4py()
    cache = tmp_path / "home/cache"
    folders = [str(folder) for folder in (tmp_path, cache.parent, cache, cache / "kernels")]
    making = f"    for folder in {folders}:\n        pathlib.Path(folder).mkdir(exist_ok=True)\n"
    script = (ROOT / "tutorials/logistic.py").read_text().replace("    f.array[:] =", f"{making}    f.array[:] =")
    (tmp_path / "script.py").write_text(script.replace("import math", "import math, pathlib"))
    output = launch("-ts_view", 2, program=(python, "script.py"), env=env | {"XDG_CACHE_HOME": str(cache)})
    assert output["time ranks"] == 2 and output["error"] < 1e-9 and (cache / "kernels").is_dir(), output
