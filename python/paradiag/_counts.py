"""The counts of -ts_view, read from the view itself so that the two cannot differ."""

import ctypes
import re

from ._library import Handle, PETSc, call, query, unwrap

_libc = ctypes.CDLL(None)
_libc.open_memstream.restype = Handle


def _view(ts: PETSc.TS) -> bytes:
    """What TS.view() prints, on the first rank of the TS; nothing on the others."""
    handle, text, length = unwrap("TS", ts), Handle(), ctypes.c_size_t()
    stream = Handle(_libc.open_memstream(ctypes.byref(text), ctypes.byref(length)))
    if not stream:
        raise MemoryError("Cannot open a stream for the view of the TS")
    try:
        viewer = Handle(*query("PetscViewerASCIIOpenWithFILE", [unwrap("Comm", ts.getComm()), stream], Handle))
        try:
            call("TSView", handle, viewer)
        finally:
            call("PetscViewerDestroy", ctypes.byref(viewer))
        _libc.fflush(stream)
        return ctypes.string_at(text, length.value)
    finally:
        _libc.fclose(stream)
        _libc.free(text)


def _broadcast(data: bytes, comm: PETSc.Comm) -> bytes:
    """By a vector, since petsc4py has no broadcast without mpi4py."""
    mine = PETSc.Vec().createMPI((len(data), None), comm=comm)
    mine.array[:] = list(data)
    scatter, whole = PETSc.Scatter.toAll(mine)
    scatter.scatter(mine, whole)
    data = bytes(whole.array_r.real.astype(int).tolist())
    for made in scatter, whole, mine:
        made.destroy()
    return data


def counts(ts: PETSc.TS) -> dict[str, int]:
    """The steps, and each "total number of NAME=N" of -ts_view under its NAME, such as "window iterations" or "block solves".

    It works on a TS of any type. All ranks of the TS must call it, and all get the same. Rare counts are there only if they are not zero.
    """
    view = _broadcast(_view(ts), ts.getComm()).decode(errors="replace")
    found = {"steps": int(ts.getStepNumber())}
    for name, number in re.findall(r"total number of ([^=\n]+)=(\d+)", view):
        found.setdefault(name, int(number))  # the TS's own come before those of its SNES
    return found
