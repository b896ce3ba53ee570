"""PETSc options that hold within a block of code."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from ._library import Bool, PETSc, query


def _text(value: Any) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    return ",".join(map(_text, value)) if isinstance(value, Sequence) and not isinstance(value, str) else str(value)


@contextmanager
def options(**values: Any) -> Iterator[None]:
    """Sets PETSc options for the length of a with block, and then puts back what was there.

    This reaches every option, and a TS that a library creates. The block should hold both setFromOptions() and the solve, since the block
    solvers read theirs late. An option that nothing has read by its end gives a warning.

        with paradiag.options(ts_type="paradiag", ts_rtol=1e-6, ts_paradiag_resolution=1e-3):
            model.run()
    """
    database = PETSc.Options()
    before = {name: database.getString(name, "") for name in values if database.hasName(name)}
    try:
        for name, value in values.items():
            database.delValue(name)  # forgets that it was read
            database.setValue(name, _text(value))
        yield
        unused = [name for name in values if query("PetscOptionsUsed", [None, name.encode()], Bool) == [0]]
    finally:
        for name in values:
            database.delValue(name)
        for name, value in before.items():
            database.setValue(name, value or None)
            database.hasName(name)  # or -options_left would list it
    if unused:
        warnings.warn(f"Nothing has read the options {', '.join(unused)}: check the spelling and the prefix", stacklevel=3)
