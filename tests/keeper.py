"""A program that keeps its results in every way that Python offers. It knows nothing of the launcher."""

import fcntl
import os
import shutil
import sqlite3
import subprocess
import tempfile
from pathlib import Path

import h5py
import numpy
import petsc4py

petsc4py.init()
from petsc4py import PETSc  # noqa: E402


def decay(ts, t, u, f):
    f.array[:] = -u.array_r


def keep(ts, step, t, u):
    values = numpy.round(u.array_r.real, 6)  # the last digits depend on the number of time ranks
    for database in databases:
        with database:
            database.execute("insert into steps values (?, ?)", (step, values.tobytes() * 100))
        assert database.execute("select count(*) from steps").fetchone() == (step + 1,)
    with h5py.File("steps.h5", "a") as file:
        file.create_dataset(f"u{step}", data=values, track_times=False)
        assert len(file) == step + 1
    numpy.save(f"u{step}", values)
    assert (numpy.load(f"u{step}.npy") == values).all()
    mapped[step] = values
    with tempfile.NamedTemporaryFile("w", dir=".", delete=False) as file:
        print(step, file=file, flush=True)
        os.replace(file.name, "latest")
        assert os.path.samestat(os.fstat(file.fileno()), os.stat("latest"))
    assert Path("latest").read_text() == f"{step}\n"


lock = open("lock", "w")
fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
databases = [sqlite3.connect(f"{mode}.db") for mode in ("delete", "wal")]
for database, mode in zip(databases, ("delete", "wal"), strict=True):
    database.executescript(f"pragma journal_mode = {mode}; create table steps (step, u)")
mapped = numpy.lib.format.open_memmap("all.npy", "w+", float, (9, 3))

u = PETSc.Vec().createSeq(3)
u.set(1)
ts = PETSc.TS().create(PETSc.COMM_SELF)
ts.setRHSFunction(decay, u.duplicate())
ts.setMonitor(keep)
ts.setTimeStep(0.125)
ts.setMaxSteps(8)
ts.setExactFinalTime(PETSc.TS.ExactFinalTime.STEPOVER)
ts.setFromOptions()
ts.solve(u)

for database in databases:
    database.close()
with h5py.File("steps.h5") as file:
    assert abs(file["u8"][0] - numpy.exp(-1)) < 1e-5 and (numpy.load("all.npy")[8] == file["u8"]).all()
with tempfile.TemporaryDirectory() as folder:
    shutil.copy2("u8.npy", folder)
    subprocess.run(f"gzip -n {folder}/u8.npy && cat {folder}/u8.npy.gz >> archive.gz", shell=True, check=True)
    assert os.listdir(folder) == ["u8.npy.gz"]
assert subprocess.check_output(["zcat", "archive.gz"]) == Path("u8.npy").read_bytes()
