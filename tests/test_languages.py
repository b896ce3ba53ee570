"""Python and Fortran: by options alone, through the package and the module, and installed by pip."""

import re
import shlex
import shutil
import subprocess
from pathlib import Path

from harness import BUILD, CONFIG, LIBRARY, ROOT, SANITIZED, command_line, each, execute, need, petsc4py, plugin, run, run_alone, succeed

TUTORIALS = ROOT / "tutorials"
FUNCTIONS = re.findall(r"PETSC_EXTERN PetscErrorCode (\w+)", (ROOT / "include/paradiag.h").read_text())
WHEELS = "/usr/share/python-wheels"


def from_checkout(script, options="", ranks=1):
    python, env = petsc4py()
    env["PYTHONPATH"] += f":{ROOT / 'python'}"
    return succeed(command_line([python, script], f"-dll_append {LIBRARY} {options}", ranks), env=env)


def fortran_program(source, folder, *libraries):
    need("MPIFC" in CONFIG and not SANITIZED, "this PETSc has no Fortran")
    flags = shlex.split(f"{CONFIG['PETSC_FFLAGS']} {CONFIG['PETSC_LIBS']}")
    succeed([CONFIG["MPIFC"], source, "-o", "program", *libraries, *flags], cwd=folder)
    return folder / "program"


def with_module(source, folder):
    return fortran_program(source, folder, f"-I{BUILD}/include", BUILD / "lib/libparadiag-fortran.a", LIBRARY, f"-Wl,-rpath,{BUILD}/lib")


def test_python_by_options():
    python, env = petsc4py()
    output = run_alone([python, TUTORIALS / "logistic.py"], plugin("-ts_paradiag_window 10"), env=env)
    assert "type=paradiag" in output and output["error"] < 1e-9, output


def test_python_package_has_the_whole_api():
    source = "".join(path.read_text() for path in (ROOT / "python/paradiag").glob("*.py"))
    assert not [name for name in FUNCTIONS if f'"{name}"' not in source]
    output = from_checkout(ROOT / "tests/package.py", "-malloc_dump", 2)
    assert output == "all came back\n", output


@each("stepper, ranks, bound", ("paradiag", 2, 1e-6), ("bdf -ts_bdf_order 5", 1, 1e-5))
def test_python_with_dolfinx(stepper, ranks, bound):
    python, env = petsc4py()
    need(execute([python, "-c", "import dolfinx"], env=env).returncode == 0, "no DOLFINx for this PETSc")
    assert from_checkout(TUTORIALS / "with_dolfinx.py", f"-n 6 -ts_type {stepper}", ranks)["error"] < bound


def test_python_package_installs_from_an_sdist(tmp_path):
    python, env = petsc4py()
    need(list(Path(WHEELS).glob("wheel-*")), "needs python3-wheel-whl")
    need(subprocess.run([python, "-c", "import build"], cwd=tmp_path, check=False).returncode == 0, "needs python3-build")
    source, pip = tmp_path / "source", [tmp_path / "venv/bin/pip", "install", "--no-index", "--find-links", WHEELS, "--no-cache-dir"]
    shutil.copytree(ROOT, source, ignore=shutil.ignore_patterns(".*", "build", "*.egg-info"))
    succeed([python, "-m", "build", "--sdist", "--no-isolation", "--outdir", tmp_path, source], cwd=tmp_path)
    shutil.rmtree(source)
    succeed([python, "-m", "venv", "--system-site-packages", tmp_path / "venv"])
    pip.append(next(tmp_path.glob("*.tar.gz")))
    env |= {"PETSC_DIR": CONFIG["PETSC_PREFIX"], "CFLAGS": "-O0", "MAKEFLAGS": ""}
    assert "no SLEPc for PETSC_DIR" in execute(pip, env=env | {"SLEPC_DIR": str(tmp_path)}).stdout
    succeed(pip, env=env)
    script = [tmp_path / "venv/bin/python", shutil.copy(TUTORIALS / "rod.py", tmp_path)]
    for launcher, ranks, window in ([], 1, 1), ([], 2, 1), ([tmp_path / "venv/bin/paradiag-run"], 4, 2):
        output = succeed(command_line([*launcher, *script], "-ts_view", ranks), tmp_path, env)
        assert output["error"] < 1e-10 and output["window"] == window and output["time ranks"] == (ranks if launcher else 1), output


def test_fortran_by_options(tmp_path):
    output = run(fortran_program(TUTORIALS / "decay.F90", tmp_path), plugin("-ts_paradiag_window 10 -ts_view"))
    assert output["total number of windows"] == 2 and output["error"] < 2e-9, output


def test_fortran_module_has_the_whole_api(tmp_path):
    source = ROOT / "tests/module.F90"
    assert not [name for name in FUNCTIONS if f"({name}(" not in source.read_text()]
    run(with_module(source, tmp_path), "-no_step", 2)


def test_fortran_module_distributes_time(tmp_path):
    output = run(with_module(TUTORIALS / "cooling.F90", tmp_path), "-ts_view", 3)
    assert output["error"] < 1e-9 and output["time ranks"] == 3 and output["Radau nodes"] == 5, output
