"""The benchmarks' applications are right, the pages quote the stored results, and the simulator names bad settings."""

import re
import sys

from harness import ROOT, TIME_STEP, each, execute, plugin, run

sys.path.append(str(ROOT / "benchmarks"))
from measure import PAGES, with_current_tables  # noqa: E402

APPLICATIONS = "aquifer -gamma 1.5", "chemotaxis", "plate", "filter", "marshak"


@each("application", *APPLICATIONS)
def test_application_has_an_exact_jacobian(application, tmp_path):
    """And paradiag finds the answer of bdf."""
    program, _, options = f"benchmarks/applications/{application}".partition(" ")
    options += f" -n 4 -ts_max_time 0.1 {TIME_STEP} 0.02"
    checked = run(program, f"{options} -ts_type beuler -pc_type svd -snes_test_jacobian")
    differences = [float(value) for value in re.findall(r"\|\|J\|\|_F = ([^,]+),", checked)]
    assert len(differences) >= 5 and max(differences) < 1e-6, checked
    run(program, f"{options} -ts_bdf_order 5 -pc_type svd -ts_rtol 1e-9 -ts_atol 1e-9 {TIME_STEP} 1e-6 -save {tmp_path}/bdf")
    assert 0 < run(program, plugin(f"{options} -ts_rtol 1e-7 -ts_atol 1e-7 -reference {tmp_path}/bdf"))["error"] < 3e-6


def test_pages_quote_the_stored_results():
    assert sum(page.read_text().count(".csv -->") for page in PAGES) > 10
    assert [page.name for page in PAGES if with_current_tables(page) != page.read_text()] == []


@each(
    "message, settings",
    ("name a program", []),
    ("there is no file", ["APP=absent.c"]),
    ("is not a C source file", ["APP=README.md"]),
    ("RANKS must be a whole number", ["APP=tutorials/heat.c", "RANKS=0"]),
    ("SPACE_RANKS=4 does not divide RANKS=6", ["APP=tutorials/heat.c", "RANKS=6", "SPACE_RANKS=4"]),
    ("LATENCY must be a number", ["APP=tutorials/heat.c", "LATENCY=2us"]),
    ("BANDWIDTH must be a positive number", ["APP=tutorials/heat.c", "BANDWIDTH=0.0"]),
)
def test_simulate_names_a_bad_setting(message, settings):
    done = execute(["make", "-C", ROOT, "simulate", *settings])
    assert done.returncode and message in done.stdout, done.stdout
