"""Parallel-in-time Radau collocation for petsc4py.

Importing the package registers the TS type "paradiag" and the PC type "alphacirc". Most programs need only this:

    paradiag.configure(ts, rtol=1e-6, atol=1e-6, progress=True)
    ts.solve(u)
    print(paradiag.counts(ts)["window iterations"])

Each other function but options() is the C function of the same words: ts_set_window() is TSParaDiagSetWindow(), and pc_set_groups() is
PCAlphaCircSetGroups(). A setter does nothing on an object of another type, and a getter raises PETSc.Error there. A setter that takes None
leaves the choice to paradiag.
"""

import ctypes
import enum
import os
from collections.abc import Callable, Sequence
from typing import Any

from ._counts import counts as counts
from ._library import Bool, Enum, Handle, Int, PETSc, Real, call, free, integer, query, unwrap, wrap
from ._options import options as options

TS_TYPE = "paradiag"
PC_TYPE = "alphacirc"


class Schedule(enum.IntEnum):
    """How alpha is chosen for each iteration."""

    AUTO = 0
    FIXED = 1
    LIST = 2
    ADAPTIVE = 3


class Transform(enum.IntEnum):
    """How the Fourier transform crosses the time ranks."""

    AUTO = 0
    TRANSPOSE = 1
    BUTTERFLY = 2


def configure(
    ts: PETSc.TS,
    *,
    rtol: float | PETSc.Vec | None = None,
    atol: float | PETSc.Vec | None = None,
    nodes: int | None = None,
    window: int | None = None,
    newton: bool | None = None,
    progress: bool | None = None,
    monitor: bool | None = None,
    check: bool | None = None,
    report: str | os.PathLike[str] | None = None,
) -> PETSc.TS:
    """Makes paradiag the type of a TS, applies the settings that are given, and returns the TS.

    rtol and atol are those of TS.setTolerances(), and turn error control on. Each other keyword is that of its ts_set_ function. A later
    TS.setFromOptions() lets the command line override them.
    """
    unwrap("TS", ts)
    ts.setType(TS_TYPE)
    if rtol is not None or atol is not None:
        ts.setTolerances(rtol=rtol, atol=atol)
        # PETSc cannot tell tolerances of 1e-4 from its defaults, so error control is asked for by name
        adaptor = Handle(*query("TSGetAdapt", [unwrap("TS", ts)], Handle))
        if query("TSAdaptGetType", [adaptor], ctypes.c_char_p) != [b"dsp"]:
            call("TSAdaptSetType", adaptor, b"basic")
    settings: list[tuple[Callable[[PETSc.TS, Any], None], Any]] = [
        (ts_set_nodes, nodes),
        (ts_set_window, window),
        (ts_set_newton, newton),
        (ts_set_progress, progress),
        (ts_set_monitor, monitor),
        (ts_set_check, check),
        (ts_set_report, report),
    ]
    for setter, value in settings:
        if value is not None:
            setter(ts, value)
    return ts


def comm_split(comm: PETSc.Comm, space_ranks: int) -> tuple[PETSc.Comm, PETSc.Comm]:
    """Splits the ranks into a time and a space communicator, which last until the program ends. comm may also be mpi4py's."""
    time, space = query("ParaDiagCommSplit", [unwrap("Comm", PETSc.Comm(comm)), integer(space_ranks)], Handle, Handle)
    return wrap("Comm", time), wrap("Comm", space)


def ts_set_nodes(ts: PETSc.TS, nodes: int | None) -> None:
    """Sets the number of Radau nodes M, which gives order 2M - 1."""
    call("TSParaDiagSetNodes", unwrap("TS", ts), integer(PETSc.DECIDE if nodes is None else nodes))


def ts_get_nodes(ts: PETSc.TS) -> int:
    return int(*query("TSParaDiagGetNodes", [unwrap("TS", ts)], Int))


def ts_set_window(ts: PETSc.TS, steps: int | None) -> None:
    """Sets how many steps are solved at once."""
    call("TSParaDiagSetWindow", unwrap("TS", ts), integer(PETSc.DECIDE if steps is None else steps))


def ts_get_window(ts: PETSc.TS) -> int:
    return int(*query("TSParaDiagGetWindow", [unwrap("TS", ts)], Int))


def ts_set_tolerances(ts: PETSc.TS, rtol: float | None = None, atol: float | None = None, max_it: int | None = None) -> None:
    """Sets when the iteration on a window stops; None keeps a value. TS.setTolerances() controls the error of the steps."""
    reals = [Real(PETSc.DEFAULT if value is None else value) for value in (rtol, atol)]
    call("TSParaDiagSetTolerances", unwrap("TS", ts), *reals, integer(PETSc.DEFAULT if max_it is None else max_it))


def ts_get_tolerances(ts: PETSc.TS) -> tuple[float, float, int]:
    rtol, atol, max_it = query("TSParaDiagGetTolerances", [unwrap("TS", ts)], Real, Real, Int)
    return rtol, atol, max_it


def ts_set_newton(ts: PETSc.TS, flag: bool = True) -> None:
    """Sets whether a window is corrected by Newton-Krylov steps."""
    call("TSParaDiagSetNewton", unwrap("TS", ts), Bool(bool(flag)))


def ts_get_newton(ts: PETSc.TS) -> bool:
    return bool(*query("TSParaDiagGetNewton", [unwrap("TS", ts)], Bool))


def ts_set_monitor(ts: PETSc.TS, flag: bool = True) -> None:
    """Sets whether each iteration is printed."""
    call("TSParaDiagSetMonitor", unwrap("TS", ts), Bool(bool(flag)))


def ts_get_monitor(ts: PETSc.TS) -> bool:
    return bool(*query("TSParaDiagGetMonitor", [unwrap("TS", ts)], Bool))


def ts_set_progress(ts: PETSc.TS, flag: bool = True) -> None:
    """Sets whether a solve shows how far it has come, on the standard error."""
    call("TSParaDiagSetProgress", unwrap("TS", ts), Bool(bool(flag)))


def ts_get_progress(ts: PETSc.TS) -> bool:
    return bool(*query("TSParaDiagGetProgress", [unwrap("TS", ts)], Bool))


def ts_set_check(ts: PETSc.TS, flag: bool = True) -> None:
    """Sets whether the steps are also taken sequentially, and compared."""
    call("TSParaDiagSetCheck", unwrap("TS", ts), Bool(bool(flag)))


def ts_get_check(ts: PETSc.TS) -> tuple[bool, float]:
    """Gives the setting, and the largest difference so far."""
    flag, difference = query("TSParaDiagGetCheck", [unwrap("TS", ts)], Bool, Real)
    return bool(flag), difference


def ts_set_report(ts: PETSc.TS, filename: str | os.PathLike[str] | None) -> None:
    """Asks for a report when the TS is destroyed: to "stdout", to a file, or with None for none."""
    call("TSParaDiagSetReport", unwrap("TS", ts), None if filename is None else os.fsencode(filename))


def ts_get_report(ts: PETSc.TS) -> str | None:
    (filename,) = query("TSParaDiagGetReport", [unwrap("TS", ts)], ctypes.c_char_p)
    return None if filename is None else os.fsdecode(filename)


def ts_set_time_communicator(ts: PETSc.TS, time: PETSc.Comm) -> None:
    """Distributes the steps of a TS that lives on the space communicator of comm_split()."""
    call("TSParaDiagSetTimeCommunicator", unwrap("TS", ts), unwrap("Comm", PETSc.Comm(time)))


def ts_get_ksp(ts: PETSc.TS) -> PETSc.KSP:
    """Gives the all-at-once solver, whose PC has the type "alphacirc"."""
    return wrap("KSP", *query("TSParaDiagGetKSP", [unwrap("TS", ts)], Handle))


def pc_set_schedule(pc: PETSc.PC, schedule: Schedule) -> None:
    """Sets how alpha is chosen."""
    call("PCAlphaCircSetSchedule", unwrap("PC", pc), Enum(Schedule(schedule)))


def pc_get_schedule(pc: PETSc.PC) -> Schedule:
    return Schedule(*query("PCAlphaCircGetSchedule", [unwrap("PC", pc)], Enum))


def pc_set_alpha(pc: PETSc.PC, alphas: Sequence[float]) -> None:
    """Sets one alpha, or one for each iteration, of which the last repeats."""
    call("PCAlphaCircSetAlpha", unwrap("PC", pc), integer(len(alphas)), (Real * len(alphas))(*alphas))


def pc_get_alpha(pc: PETSc.PC) -> list[float]:
    count, alphas = query("PCAlphaCircGetAlpha", [unwrap("PC", pc)], Int, Handle)
    return list((Real * count).from_address(alphas))


def pc_set_adaptive_m0(pc: PETSc.PC, m0: float | None) -> None:
    """Sets the error of the first guess, for the adaptive schedule."""
    call("PCAlphaCircSetAdaptiveM0", unwrap("PC", pc), Real(PETSc.DECIDE if m0 is None else m0))


def pc_get_adaptive_m0(pc: PETSc.PC) -> float:
    return float(*query("PCAlphaCircGetAdaptiveM0", [unwrap("PC", pc)], Real))


def pc_set_error_if_defective(pc: PETSc.PC, flag: bool = True) -> None:
    """Sets whether a defective alpha is refused instead of moved."""
    call("PCAlphaCircSetErrorIfDefective", unwrap("PC", pc), Bool(bool(flag)))


def pc_get_error_if_defective(pc: PETSc.PC) -> bool:
    return bool(*query("PCAlphaCircGetErrorIfDefective", [unwrap("PC", pc)], Bool))


def pc_set_groups(pc: PETSc.PC, groups: int | None) -> None:
    """Sets how many groups of ranks solve blocks at the same time."""
    call("PCAlphaCircSetGroups", unwrap("PC", pc), integer(PETSc.DECIDE if groups is None else groups))


def pc_get_groups(pc: PETSc.PC) -> int:
    return int(*query("PCAlphaCircGetGroups", [unwrap("PC", pc)], Int))


def pc_set_transform(pc: PETSc.PC, transform: Transform) -> None:
    """Sets how the Fourier transform crosses the time ranks."""
    call("PCAlphaCircSetTransform", unwrap("PC", pc), Enum(Transform(transform)))


def pc_get_transform(pc: PETSc.PC) -> Transform:
    return Transform(*query("PCAlphaCircGetTransform", [unwrap("PC", pc)], Enum))


def pc_get_sub_ksp(pc: PETSc.PC) -> list[PETSc.KSP]:
    """Gives one KSP that stands for all block solvers."""
    count, array = query("PCAlphaCircGetSubKSP", [unwrap("PC", pc)], Int, Handle)
    solvers = [wrap("KSP", handle) for handle in (Handle * count).from_address(array)]
    free(array)
    return solvers


def mat_create(mass: PETSc.Mat | None, stiffness: PETSc.Mat, h: float, nodes: int, steps: int) -> PETSc.Mat:
    """Creates the all-at-once collocation matrix of mass u' + stiffness u = f. None stands for the identity."""
    terms = [None if mass is None else unwrap("Mat", mass), unwrap("Mat", stiffness)]
    matrix = wrap("Mat", *query("MatCreateParaDiag", [*terms, Real(h), integer(nodes), integer(steps)], Handle))
    matrix.decRef()
    return matrix
