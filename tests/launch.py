"""Starts processes. Starting MPI costs more than most cases do, so the programs of tests/ stay alive from one case to the next."""

import os
import select
import subprocess
import tempfile
import time
from pathlib import Path

TIME_LIMIT = float(os.environ.get("TEST_SECONDS", "600"))
END = b"END OF CASE\n"
ENV = dict(
    os.environ,
    OMPI_ALLOW_RUN_AS_ROOT="1",
    OMPI_ALLOW_RUN_AS_ROOT_CONFIRM="1",
    OMPI_MCA_rmaps_base_oversubscribe="1",
    OMPI_MCA_hwloc_base_binding_policy="none",
    OMPI_MCA_mpi_yield_when_idle="1",
    OMPI_MCA_pml="ob1",
    OMPI_MCA_btl="self,vader",  # shared memory alone: Open MPI 5 complains of networks that it cannot pair
    OMPI_MCA_ess_singleton_isolated="1",  # one rank needs no daemon
    OMPI_MCA_odls_base_sigkill_timeout="0",  # or every error waits a second
    PRTE_MCA_rmaps_default_mapping_policy=":oversubscribe",
    MPIR_CVAR_ENABLE_HEAVY_YIELD="1",
    OPENBLAS_NUM_THREADS="1",
)


def start(command, folder, cwd=None, env=None):
    # Open MPI's session directories collide when two jobs start at once.
    return subprocess.Popen(
        list(map(str, command)),
        cwd=cwd or folder,
        env={**ENV, "OMPI_MCA_orte_tmpdir_base": folder, **(env or {})},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
    )


def read(process, until=None):
    """The output up to a marker, or else up to the end, and then the process is over."""
    data, deadline = bytearray(), time.monotonic() + TIME_LIMIT
    while not (until and until in data):
        if not select.select([process.stdout], [], [], max(deadline - time.monotonic(), 0))[0]:
            process.terminate()
            try:
                process.wait(5)
            except subprocess.TimeoutExpired:
                process.kill()
                process.wait()
            process.stdout.close()
            raise TimeoutError(f"{process.args} hangs after:\n{data[-3000:].decode(errors='replace')}")
        chunk = os.read(process.stdout.fileno(), 1 << 16)
        if not chunk:
            process.stdout.close()
            process.wait()
            break
        data += chunk
    return data.decode(errors="replace")


def execute(command, cwd=None, env=None):
    with tempfile.TemporaryDirectory() as folder:
        process = start(command, folder, cwd, env)
        output = read(process)
    return subprocess.CompletedProcess(command, process.returncode, output)


class Job:
    """A program of tests/cases.h that waits for cases."""

    def __init__(self, command, ranks):
        self.ranks, self.cases = ranks, []
        self.folder = tempfile.TemporaryDirectory()
        paths = [Path(self.folder.name, str(rank)) for rank in range(ranks)]
        for path in paths:
            os.mkfifo(path)
        self.pipes = [os.open(path, os.O_RDWR) for path in paths]  # opening for writing alone would wait for the reader
        self.process = start([*command, "-cases", self.folder.name], self.folder.name)

    def run(self, options):
        """Whether the case came to its end, and its output."""
        self.cases.append(options)
        for pipe in self.pipes:
            os.write(pipe, f"{options}\n".encode())
        before, end, after = read(self.process, END).partition(END.decode())
        return bool(end), before + after

    def close(self):
        """The exit status, and the output of PetscFinalize()."""
        for pipe in self.pipes:
            os.close(pipe)
        with self.folder:
            output = "" if self.process.stdout.closed else read(self.process)
        return self.process.returncode, output
