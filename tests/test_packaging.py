"""Installation, the public surface, the documented options, and guards on the host."""

import re
import shlex
import shutil
import tempfile
from pathlib import Path

from harness import BUILD, CONFIG, LIBRARY, ROOT, SANITIZED, each, execute, need, plugin, run, succeed

OPTION = r"-(?:ts_paradiag|pc_alphacirc)_\w*[a-z0-9]\b(?!\*|_)"
HEADER = (ROOT / "include/paradiag.h").read_text()
FUNCTIONS = set(re.findall(r"PETSC_EXTERN PetscErrorCode (\w+)", HEADER))
SOURCE = "".join(path.read_text() for path in (ROOT / "src").rglob("*.c"))


def test_options_are_documented_both_ways():
    printed = set(re.findall(rf"^ +({OPTION})", run("tutorials/heat", plugin("-n 8 -steps 1 -help")), re.M))
    reference = (ROOT / "docs/options.md").read_text()
    assert printed == set(re.findall(rf"^\| `({OPTION})", reference, re.M))
    assert printed == set(re.findall(rf"^[-+.] ({OPTION})", SOURCE, re.M)), "manual pages"
    assert all(function in reference and f"\n  {function} - " in SOURCE for function in FUNCTIONS)


def test_reference_has_every_manual_page():
    need(shutil.which("doxygen"), "doxygen is not installed")
    with tempfile.TemporaryDirectory() as folder:
        succeed(["env", "-u", "MAKEFLAGS", "make", "docs", f"BUILD={folder}"], cwd=ROOT)
        pages = "".join(path.read_text() for path in Path(folder, "reference").glob("*.html"))
    summaries = re.findall(r"^/\*(?:@C?|MC|E)\n +\w+ - ([\w ]+)", SOURCE + HEADER, re.M)
    assert len(summaries) == len(FUNCTIONS) + 4 and not [summary for summary in summaries if summary.strip() not in pages]


def test_exports_only_the_public_interface():
    symbols = {line.split()[-1] for line in succeed(["nm", "-D", "--defined-only", LIBRARY]).splitlines()}
    assert symbols == FUNCTIONS | {"PetscDLLibraryRegister_paradiag"}


@each("name", *(path.name for path in sorted((ROOT / "share/petsc").glob("*.opts"))))
def test_option_files_work(name):
    output = run("tutorials/heat", f"-dll_append {LIBRARY} -options_file {ROOT / 'share/petsc' / name} -ts_paradiag_window 16 -ts_view")
    assert "type: paradiag" in output and output["error"] == 3.24e-06, output


def files(folder):
    return {path.relative_to(folder) for path in folder.rglob("*")}


def test_installs_from_an_archive_and_outlives_it():
    need(not SANITIZED, "the sanitized library is not for installing")
    expected = (ROOT / "tutorials/output/time_ranks.out").read_text()
    with tempfile.TemporaryDirectory() as folder:
        top = Path(folder)
        make = ["env", "-u", "MAKEFLAGS", "-u", "BUILD", "make", "CFLAGS=-O0"]
        succeed([*make, "dist", f"BUILD={top}"], cwd=ROOT)
        succeed(["tar", "-xf", next(top.glob("*.tar.gz"))], cwd=top)
        source = next(path for path in top.iterdir() if path.is_dir())
        assert files(source / "src") == files(ROOT / "src")
        succeed([*make, "build/config.mk"], cwd=source)
        shutil.copytree(BUILD / "obj", source / "build/obj", ignore=shutil.ignore_patterns("*.d"), copy_function=shutil.copy)  # for speed
        succeed([*make, "install", f"PREFIX={top}/prefix", f"DESTDIR={top}/stage"], cwd=source)
        shutil.copytree(top / "stage" / top.relative_to("/") / "prefix", top / "prefix", symlinks=True)
        succeed([*make, "uninstall", f"PREFIX={top}/prefix", f"DESTDIR={top}/stage"], cwd=source)
        assert all(path.is_dir() for path in (top / "stage").rglob("*"))
        shutil.move(source / "tutorials", top / "app")
        shutil.rmtree(source)

        succeed([*make, "-f", top / "prefix/share/petsc/paradiag.mk", "time_ranks"], cwd=top / "app")
        assert run(top / "app/time_ranks", "-ts_type paradiag", 2) == expected
        if "MPIFC" in CONFIG:
            succeed([*make, "-f", top / "prefix/share/petsc/paradiag.mk", "cooling"], cwd=top / "app")
            assert run(top / "app/cooling")["error"] < 1e-9
        assert run("tutorials/finite_elements", f"-dll_append {top}/prefix/lib/libparadiag.so -ts_type paradiag") == expected
        if shutil.which("cmake"):
            succeed(["cmake", "-S", top / "app", "-B", top / "out", f"-DCMAKE_PREFIX_PATH={top}/prefix"])
            succeed(["cmake", "--build", top / "out"])
            assert run(top / "out/time_ranks", "-ts_type paradiag") == expected
            assert "MPIFC" not in CONFIG or run(top / "out/cooling", "", 2)["error"] < 1e-9


@each("name", "petsc-real", "petsc-complex", "petsc64-real")
def test_refuses_another_petsc(name):
    other = Path("/usr/lib/petscdir", name)
    need(not SANITIZED, "the other application is not sanitized")
    need(other.exists(), f"Debian's {name} is not installed")
    need(shutil.which("mpicc") == "/usr/bin/mpicc", "Debian's PETSc needs Debian's MPI")
    flags = shlex.split(succeed(["pkg-config", "--cflags", "--libs", other / "lib/pkgconfig/PETSc.pc"]))
    with tempfile.TemporaryDirectory() as folder:
        succeed(["mpicc", ROOT / "tutorials/finite_elements.c", "-o", "app", *flags, "-lm"], cwd=folder)
        done = execute(["./app", *shlex.split(plugin(""))], cwd=folder)
    if other.resolve() == Path(CONFIG["PETSC_PREFIX"]).resolve():
        assert done.returncode == 0, done.stdout
    else:
        assert done.returncode > 0 and "paradiag was built for PETSc" in done.stdout and "signal" not in done.stdout, done.stdout


@each(
    "options, outcome",
    ("-ts_paradiag_window 256", "block solver: iterative"),
    ("-ts_paradiag_window 256 -alphacirc_ksp_type preonly", "do not fit in memory: shorten the window"),
    ("-ts_paradiag_window 256 -alphacirc_pc_type lu", "do not fit in memory: shorten the window"),
    ("-ts_paradiag_window 4096 -steps 4096 -n 128", "do not fit in memory: lower -ts_paradiag_window"),
    ("-n 750 -pc_type gamg", "do not fit in memory: try -alphacirc_pc_type jacobi"),
    ("-n 750 -steps 1 -ts_paradiag_nodes 1 -alphacirc_pc_type jacobi", "with Jacobi"),
)
def test_stays_within_memory(options, outcome):
    need(not SANITIZED, "the sanitizer needs unlimited address space")
    arguments = shlex.split(plugin(f"-n 48 -order 5 -steps 256 -T 1e-3 -ts_paradiag_nodes 3 -ts_view {options}"))
    done = execute(["prlimit", "--as=2000000000", BUILD / "tutorials/advection", *arguments])
    assert outcome in done.stdout and (done.returncode == 0) == ("memory" not in outcome), done.stdout[-3000:]
