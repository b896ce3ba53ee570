"""The dependencies of docs/architecture.md."""

import re
from pathlib import Path

SOURCE = Path(__file__).parents[1] / "src"
STEPPER = "ts/impls/paradiag"
LAYERS = [
    "sys",
    "mat",
    "pc",
    *(f"{STEPPER}/{name}" for name in ["weights", "problem", "window", "newton", "adapt", "flight", "sensitivity"]),
    STEPPER,
    "launcher",
]


def layer(path):
    return next(index for index, name in enumerate(LAYERS) if path.startswith(name + "/"))


def test_includes_run_one_way():
    includes = [
        (file.relative_to(SOURCE).as_posix(), header)
        for file in SOURCE.rglob("*.[ch]")
        for header in re.findall(r'#include "(.+/.+)"', file.read_text())
    ]
    assert len(includes) > 100
    assert [(file, header) for file, header in includes if layer(header) > layer(file)] == []
    assert [(file, header) for file, header in includes if header.endswith("impl.h") and layer(header) != layer(file)] == []
