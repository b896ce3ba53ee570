"""Builds the C library and the launcher into the Python package, with make, against the PETSc of the installed petsc4py."""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

ROOT = Path(__file__).parent.resolve()
DEBIAN = "on Debian, apt install"


def ask_python(code: str) -> list[str]:
    """The lines that some code prints outside pip's isolated build, which hides the installed packages; none if it fails."""
    paths = [path for path in os.environ.get("PYTHONPATH", "").split(os.pathsep) if path and "pip-build-env" not in path]
    if "PETSC_DIR" in os.environ:
        paths.append(os.path.join(os.environ["PETSC_DIR"], os.environ.get("PETSC_ARCH", ""), "lib"))
    env = os.environ | {"PYTHONPATH": os.pathsep.join(paths), "PYTHONNOUSERSITE": ""}
    done = subprocess.run([sys.executable, "-c", code], env=env, capture_output=True, text=True, check=False)
    return [] if done.returncode else done.stdout.splitlines()


def find_petsc() -> dict[str, str]:
    petsc = ask_python("import petsc4py; c = petsc4py.get_config(); print(c['PETSC_DIR']); print(c['PETSC_ARCH'])")
    if not petsc:
        sys.exit(
            f"paradiag: {sys.executable} has no petsc4py. Install it first ({DEBIAN} python3-petsc4py-real, and make the virtual "
            "environment with --system-site-packages). If only PYTHONPATH finds it, give pip --no-build-isolation"
        )
    slepc = (
        os.environ.get("SLEPC_DIR", "").splitlines()
        or ask_python("import slepc4py; print(slepc4py.get_config()['SLEPC_DIR'])")
        or ask_python("import slepc; print(slepc.get_slepc_dir())")
    )
    return {"PETSC_DIR": petsc[0], "PETSC_ARCH": petsc[1], "SLEPC_DIR": slepc[0] if slepc else ""}


class BuildWithMake(build_ext):  # type: ignore[misc]
    def run(self) -> None:
        if not shutil.which("make"):
            sys.exit(f"paradiag: GNU make is missing: install it ({DEBIAN} make)")
        variables = [f"{name}={value}" for name, value in find_petsc().items()]
        with tempfile.TemporaryDirectory() as build:
            command = ["make", "-s", f"-j{os.cpu_count() or 1}", f"BUILD={build}", "FORTRAN=", *variables]
            done = subprocess.run(command, cwd=ROOT, stderr=subprocess.PIPE, text=True, check=False)
            if done.returncode:
                sys.exit("\n".join(re.findall(r"^paradiag: .*", done.stderr, re.M)) or done.stderr)
            for name in "lib/libparadiag.so", "lib/libparadiag.dylib", "lib/libparadiag-run.so", "bin/paradiag-run":
                if Path(build, name).exists():
                    target = Path(self.build_lib, "paradiag", name)
                    target.parent.mkdir(parents=True, exist_ok=True)
                    shutil.copy(Path(build, name), target)


setup(
    version=re.findall(r'PARADIAG_VERSION "(.*)"', (ROOT / "include/paradiag.h").read_text())[0],
    ext_modules=[Extension("paradiag.lib", [])],
    cmdclass={"build_ext": BuildWithMake},
    options={"build": {"build_base": "build/python"}},  # build/lib is make's
)
