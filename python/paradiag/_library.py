"""Loads the C library into the PETSc of petsc4py, and converts between the objects of the two."""

import ctypes
import os
import sys
from pathlib import Path
from typing import Any

import petsc4py

# As DOLFINx does, so that the command line reaches PETSc whichever package is imported first
if "petsc4py.PETSc" not in sys.modules:
    petsc4py.init(sys.argv)
from petsc4py import PETSc as PETSc

Int: Any = ctypes.c_int64 if PETSc.IntType().itemsize == 8 else ctypes.c_int32
Real = ctypes.c_double
Enum = ctypes.c_int
Bool = ctypes.c_int  # also holds the bool of newer releases
Handle = ctypes.c_void_p  # also holds an MPI_Comm, which is a pointer or an int


def _load() -> ctypes.PyDLL:
    """A copy that paradiag-run or -dll_append has loaded comes first: a second one would register the types again."""
    darwin = sys.platform == "darwin"
    try:
        return ctypes.PyDLL("libparadiag.0.dylib" if darwin else "libparadiag.so.0", os.RTLD_NOLOAD)
    except OSError:
        path = Path(__file__).parent / "lib" / ("libparadiag.dylib" if darwin else "libparadiag.so")
    try:
        return ctypes.PyDLL(str(path))
    except OSError as error:
        raise ImportError(f"Cannot load paradiag's library ({error}): install the package again with pip, and not as editable") from None


_library = _load()


def _petsc4py_function(name: str, result: Any, argument: Any) -> Any:
    """One of the C interface that petsc4py.h imports."""
    capsule = PETSc.__pyx_capi__[name]
    get_name = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", ctypes.pythonapi))
    get_pointer = ctypes.PYFUNCTYPE(Handle, ctypes.py_object, ctypes.c_char_p)(("PyCapsule_GetPointer", ctypes.pythonapi))
    return ctypes.PYFUNCTYPE(result, argument)(get_pointer(capsule, get_name(capsule)))


def wrap(kind: str, handle: Any) -> Any:
    """A petsc4py object with a reference of its own."""
    return _petsc4py_function(f"PyPetsc{kind}_New", ctypes.py_object, Handle)(handle)


def unwrap(kind: str, value: Any) -> Handle:
    if not isinstance(value, getattr(PETSc, kind)):
        raise TypeError(f"Expected a PETSc.{kind}, not {type(value).__name__}")
    if not value:
        raise ValueError(f"The PETSc.{kind} has not been created, or has been destroyed")
    return Handle(_petsc4py_function(f"PyPetsc{kind}_Get", Handle, ctypes.py_object)(value))


def integer(value: int) -> Any:
    """ctypes would drop the high bits."""
    converted = Int(value)
    if converted.value != value:
        raise OverflowError(f"{value} does not fit in a PetscInt")
    return converted


def call(name: str, *arguments: Any) -> None:
    code = getattr(_library, name)(*arguments)
    if code:
        _petsc4py_function("PyPetscError_Set", ctypes.c_int, ctypes.c_int)(code)  # raises, with PETSc's message


def query(name: str, arguments: list[Any], *types: Any) -> list[Any]:
    """Calls a function whose last parameters are outputs of these types."""
    outputs = [kind() for kind in types]
    call(name, *arguments, *map(ctypes.byref, outputs))
    return [output.value for output in outputs]


def free(array: int) -> None:
    """PetscFree(), which is a macro around this pointer."""
    function = ctypes.PYFUNCTYPE(ctypes.c_int, Handle, ctypes.c_int, ctypes.c_char_p, ctypes.c_char_p).in_dll(_library, "PetscTrFree")
    function(array, 0, b"free", __file__.encode())


try:
    call("ParaDiagInitializePackage")
except PETSc.Error as error:
    raise ImportError("paradiag was built for another PETSc than petsc4py's: pip install --force-reinstall --no-cache-dir it") from error
