"""paradiag-run leaves the files of a plain run, and the kernel stops what it cannot serve."""

import ctypes
import os
import re
import shlex
import sys
from collections import defaultdict

import pytest
from harness import BUILD, ROOT, SANITIZED, each, execute, failure, need, petsc4py, plugin, succeed

RUN = BUILD / "bin/paradiag-run"
SEQUENCES = int(os.environ.get("SEQUENCES", 12))
pytestmark = pytest.mark.skipif(sys.platform != "linux" or SANITIZED, reason="the launcher is for Linux, and without the sanitizers")


def need_landlock():
    need(ctypes.CDLL(None).syscall(444, None, 0, 1) > 0, "this kernel has no Landlock")


def contents(folder):
    def entry(path):
        return path.readlink() if path.is_symlink() else (path.stat().st_mode, path.is_file() and path.read_bytes())

    return {path.relative_to(folder).as_posix(): entry(path) for path in folder.rglob("*")}


def folders(tmp_path):
    for name in "plain", "launched":
        (tmp_path / name).mkdir()
        yield tmp_path / name


def test_sequences_of_file_operations(tmp_path):
    need_landlock()
    plain, launched = folders(tmp_path)
    program = [BUILD / "tests/sequences", "-end", SEQUENCES]
    history = defaultdict(set)  # all that a file has held in the plain run, by seed and name
    for part in succeed([*program, "-history"], plain).split("sequence ")[1:]:
        for name, data in re.findall(r"held \./(\S+) (\w*)", part):
            history[int(part.split()[0]), name].add(bytes.fromhex(data))
    first, stopped = 0, []
    while first < SEQUENCES:
        command = ["mpiexec", "-n", 3, RUN, *program, "-first", first]
        done = execute(command, launched)
        last = max(int(path.name) for path in launched.iterdir())
        assert last >= first and (done.returncode or last == SEQUENCES - 1), failure(command, done.stdout)
        if done.returncode:
            assert last % 3 == 0 and re.search("does not support|drifted apart", done.stdout), f"seed {last}: {done.stdout}"
            stopped.append(last)
        first = last + 1
    for seed in range(SEQUENCES):
        found, expected = contents(launched / str(seed)), contents(plain / str(seed))
        assert found == expected or seed in stopped, seed
        for name, entry in found.items():
            if isinstance(entry, tuple) and entry[1] and not name.startswith("own"):
                assert any(data.startswith(entry[1]) for data in history[seed, name]), (seed, name)
    whole = sum(contents(launched / str(seed)) == contents(plain / str(seed)) for seed in stopped)
    print(f"{SEQUENCES} sequences: {len(stopped)} ended with an error, and {whole} of those still left the plain run's folder")


def test_python_keeps_the_same_files(tmp_path):
    python, env = petsc4py()
    need(execute([python, "-c", "import h5py"]).returncode == 0, "there is no h5py")
    plain, launched = folders(tmp_path)
    succeed([python, ROOT / "tests/keeper.py"], plain, {**env, "PETSC_OPTIONS": plugin("")})
    assert (
        succeed(["mpiexec", "-n", 4, RUN, python, ROOT / "tests/keeper.py"], launched, {**env, "PETSC_OPTIONS": "-ts_view"})["time ranks"]
        == 4
    )
    assert contents(launched) == contents(plain) and {"wal.db", "steps.h5", "u8.npy"} < set(contents(plain))


@each(
    "command",
    "echo more >> file; : > file; truncate -s 1 file; dd of=file conv=notrunc status=none < /bin/sh",
    "rm file; mv file other; ln file other; ln -s file other; mkdir other; rmdir folder; mkfifo other; mv file $PARADIAG_SCRATCH",
    "chmod 0 file folder; chown 1 file; touch -d 2001-01-01 file; ln -s $PWD/file $PARADIAG_SCRATCH/link; echo > $PARADIAG_SCRATCH/link",
)
def test_guard_binds_a_follower_without_the_library(command, tmp_path):
    def state():
        return contents(tmp_path), [(path.lstat().st_ctime_ns, path.lstat().st_mtime_ns) for path in sorted(tmp_path.iterdir())]

    def run_as(rank):
        script = f"PARADIAG_SCRATCH=${{PARADIAG_SCRATCH:-folder}}; for c in {shlex.join(command.split('; '))}; do (eval $c); done"
        execute([RUN, "env", "-u", "LD_PRELOAD", "sh", "-c", script], tmp_path, {"PMI_RANK": str(rank), "PMI_SIZE": "2"})
        return state()

    need_landlock()
    (tmp_path / "file").write_text("the user's")
    (tmp_path / "folder").mkdir()
    before = state()
    assert run_as(1) == before != run_as(0)


RAW_LOG = """
import ctypes, sys
from petsc4py import PETSc
PETSc.Sys.getVersion()
call = ctypes.CDLL("libc.so.6").open
for _ in range(3):
    file = call(b"log", 0o2101, 0o644)
    assert file >= 0 or "lenient" in sys.argv
    ctypes.CDLL(None).write(file, b"line\\n", 5)
"""


@each("option", "lenient", "strict")
def test_log_that_bypasses_the_library(option, tmp_path):
    need_landlock()
    python, env = petsc4py()
    done = execute(["mpiexec", "-n", 3, RUN, python, "-c", RAW_LOG, option], tmp_path, env)
    assert (tmp_path / "log").read_text() == "line\n" * 3
    assert (done.returncode != 0) == (option == "strict") == ("paradiag-run does not support" in done.stdout), done.stdout


WITHOUT_LANDLOCK = """
#include <errno.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <sys/prctl.h>
#include <unistd.h>
int main(int argc, char **argv) {
  struct sock_filter filter[] = {BPF_STMT(BPF_LD | BPF_W | BPF_ABS, 0), BPF_JUMP(BPF_JMP | BPF_JEQ, 444, 0, 1),
                                 BPF_STMT(BPF_RET, SECCOMP_RET_ERRNO | ENOSYS), BPF_STMT(BPF_RET, SECCOMP_RET_ALLOW)};
  return prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) || prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &(struct sock_fprog){4, filter}) ||
         execvp(argv[1], argv + 1);
}
"""


def test_goes_on_without_landlock(tmp_path):
    plain, launched = folders(tmp_path)
    (tmp_path / "a.c").write_text(WITHOUT_LANDLOCK)
    succeed(["cc", "a.c", "-o", "old"], tmp_path)
    program = [BUILD / "tests/sequences", "-first", 1, "-end", 3]
    succeed(program, plain)
    assert succeed(["mpiexec", "-n", 3, tmp_path / "old", RUN, *program], launched).count("has no Landlock") == 1
    assert contents(launched) == contents(plain)


FULL_DISK = """
import os
from petsc4py import PETSc
for step, size in enumerate([10, 1 << 20, 10]):
    try:
        with open("new", "w") as file:
            file.write(str(step) * size)
        os.rename("new", "kept")
    except OSError as error:
        os.remove("new")
        print("survived:", error.strerror)
print("kept", open("kept").read())
"""


def test_program_survives_a_full_disk(tmp_path):
    python, env = petsc4py()
    small_disk = ["unshare", "-rm", "sh", "-ec", 'mount -t tmpfs -o size=64k none "$0"; cd "$0"; exec "$@"', tmp_path]
    need(execute([*small_disk, "true"]).returncode == 0, "a user cannot mount a file system here")
    output = succeed([*small_disk, "mpiexec", "-n", 3, RUN, python, "-c", FULL_DISK], env=env)
    assert output.count("survived: No space left") == 1 and "kept 2222222222" in output, output


@each("options", "-files", "-files -late_status 2")
def test_scratch_folders_are_removed(options, tmp_path):
    scratch, launched = folders(tmp_path)
    spread = ["env", "OMPI_COMM_WORLD_LOCAL_SIZE=1", "MPI_LOCALNRANKS=1", f"TMPDIR={scratch}"]  # as if each rank had a node
    done = execute(["mpiexec", "-n", 4, *spread, RUN, "--space-ranks", 2, BUILD / "tests/unchanged", *options.split()], launched)
    assert (done.returncode != 0) == ("late" in options), done.stdout
    succeed(["timeout", 30, "sh", "-c", "while ls -d */.paradiag-*; do sleep 0.1; done"], tmp_path)
