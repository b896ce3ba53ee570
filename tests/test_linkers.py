"""The link flags follow what the linker accepts."""

import shlex
import shutil
import sys

import pytest
from harness import BUILD, CONFIG, ROOT, SANITIZED, each, execute, need, run, succeed

MAKE = ["env", "-u", "MAKEFLAGS", "make", "-s", "-C", ROOT]
pytestmark = pytest.mark.skipif(sys.platform != "linux" or SANITIZED, reason="links with Linux's tools, and without the sanitizers")


def relink(folder, *arguments):
    """Links the objects at hand again, but for the one that depends on the linker."""
    shutil.copytree(BUILD / "obj/src", folder / "obj/src", ignore=shutil.ignore_patterns("dlregis.o", "*.d"), copy_function=shutil.copy)
    succeed([*MAKE, f"BUILD={folder}", f"{folder}/config.mk", *arguments])
    for path in (folder / "obj").rglob("*.o"):
        path.touch()
    succeed([*MAKE, f"BUILD={folder}", "WERROR=1", *arguments])
    return folder / "lib/libparadiag.so"


def expect_plugin_works(library):
    assert run("tutorials/finite_elements", f"-dll_append {library} -ts_type paradiag") == (
        (ROOT / "tutorials/output/finite_elements.out").read_text()
    )


@each("linker", "gold", "lld")
def test_links_with(linker, tmp_path):
    need(shutil.which(f"ld.{linker}"), f"{linker} is not installed")
    probe = [CONFIG["MPICC"], f"-fuse-ld={linker}", "-shared", "-x", "c", "/dev/null", "-o", "probe"]
    need(execute(probe).returncode == 0, f"this compiler cannot use {linker}")
    library = relink(tmp_path, f"LDFLAGS=-fuse-ld={linker}")
    dynamic = succeed(["readelf", "-d", "--dyn-syms", "-W", library])
    assert "soname: [libparadiag.so." in dynamic and "NODELETE" in dynamic
    assert "TSParaDiagSetNodes" in dynamic and "PhaseBegin" not in dynamic
    expect_plugin_works(library)


def test_links_with_a_linker_that_knows_no_gnu_flags(tmp_path):
    compiler = tmp_path / "cc"
    refuse = 'case "$*" in *-soname*|*--version-script*|*nodelete*|*--as-needed*|*-install_name*|*-exported_symbol*) exit 1;; esac'
    compiler.write_text(f'#!/bin/sh\n{refuse}\nexec {CONFIG["MPICC"]} "$@"\n')
    compiler.chmod(0o755)
    library = relink(tmp_path, f"MPICC={compiler}")
    assert "dladdr" in succeed(["nm", "-D", "--undefined-only", library]), "the library must keep itself loaded"
    expect_plugin_works(library)


def test_flags_for_darwin(tmp_path):
    """LLVM's Mach-O linker stands in for Apple's, and empty functions for the library."""
    need(shutil.which("clang") and shutil.which("llvm-objdump"), "LLVM is not installed")
    need(shutil.which(succeed(["clang", "-print-prog-name=ld64.lld"]).strip()), "lld is not installed")
    compiler = ["clang", "--target=arm64-apple-macos12", "-fuse-ld=lld", "-nostdlib", "-Qunused-arguments"]
    flags = dict(
        line.replace(" := ", " = ").split(" = ") for line in succeed([ROOT / "scripts/find-link-flags.sh", *compiler]).splitlines()
    )
    assert flags["LINK_AS_NEEDED"] == "-Wl,-dead_strip_dylibs" and "@loader_path" in flags["LINK_BESIDE"] and "DEFINES" in flags
    names = "ParaDiagInitializePackage ParaDiagCommSplit MatCreateParaDiag PetscDLLibraryRegister_paradiag TSParaDiagSetNodes PhaseBegin"
    (tmp_path / "a.c").write_text("".join(f"void {name}(void) {{}}\n" for name in names.split()))
    chosen = shlex.split(f"{flags['LINK_NAME']} {flags['LINK_EXPORTS']}".replace("$(SONAME)", "libparadiag.0.dylib"))
    succeed([*compiler, "-shared", "a.c", *chosen, "-o", "a.dylib"], cwd=tmp_path)
    listing = succeed(["llvm-objdump", "--macho", "--exports-trie", "--dylib-id", "a.dylib"], cwd=tmp_path)
    assert "@rpath/libparadiag.0.dylib" in listing and "_TSParaDiagSetNodes" in listing and "PhaseBegin" not in listing
