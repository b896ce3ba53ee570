"""The tutorials and benchmarks, which know nothing of the plugin or link it as a user would."""

import cmath
import math
import re
import sys
import tempfile
from itertools import pairwise

from harness import (
    BUILD,
    LIBRARY,
    ROOT,
    SANITIZED,
    TIME_STEP,
    each,
    need,
    petsc_has,
    plugin,
    run,
    succeed,
)

PRESB = "-alphacirc_ksp_type fgmres"
TUTORIALS = ROOT / "tutorials"
BLOCKS = {
    (source.stem, number): dict(re.findall(r"(\w+): (.*)", block))
    for source in sorted(TUTORIALS.glob("*.c"))
    for number, block in enumerate(source.read_text().split("/*TEST")[1].split("test:")[1:])
}


@each("name, number", *BLOCKS)
def test_prints_its_output_file(name, number):
    """Where a tutorial also lists one of PETSc's steppers, the same file holds both to the same answer."""
    block = BLOCKS[name, number]
    feature = block.get("requires", "")
    need(not feature or petsc_has(feature.lstrip("!")) != feature.startswith("!"), f"needs {feature}")
    options = block["args"].replace("-ts_dt", TIME_STEP) + ("" if "-ts_type" in block["args"] else " -no_step")
    output = run(f"tutorials/{name}", f"-dll_append {LIBRARY} {options}", int(block.get("nsize", 1)))
    assert output == (TUTORIALS / "output" / f"{name}.out").read_text(), output


UPWIND = {1: [-1, 1], 2: [1 / 2, -2, 3 / 2], 3: [1 / 6, -1, 1 / 2, 1 / 3], 4: [-1 / 12, 1 / 2, -3 / 2, 5 / 6, 1 / 4]}
UPWIND[5] = [-1 / 30, 1 / 4, -1, 1 / 3, 1 / 2, -1 / 20]
CENTRAL = {2: [1, -2, 1], 4: [-1 / 12, 4 / 3, -5 / 2, 4 / 3, -1 / 12], 6: [1 / 90, -3 / 20, 3 / 2, -49 / 18, 3 / 2, -3 / 20, 1 / 90]}


def symbol(weights, first, n):
    return sum(weight * cmath.exp(2j * math.pi * (first + k) / n) for k, weight in enumerate(weights))


@each("order", *UPWIND)
def test_advection_error_is_that_of_its_symbol(order):
    n, length = 20, 0.01
    factor = cmath.exp(-n * length * symbol(UPWIND[order], -(order // 2 + 1), n))
    pairs = [((factor * cmath.exp(2j * math.pi * i / n)).imag, math.sin(2 * math.pi * (i / n - length))) for i in range(n)]
    expected = max(abs(a * c - b * d) for a, b in pairs for c, d in pairs)
    output = run("tutorials/advection", plugin(f"-n {n} -order {order} -steps 16 -ts_paradiag_window 16"), 2)
    assert math.isclose(output["error"], expected, rel_tol=0.01) and output["iterations"] <= 2, output


@each("order", *CENTRAL)
def test_heat_error_is_that_of_its_symbol(order):
    n, end, k = 20, math.pi + 0.1, 8 * math.pi**2
    rate = -2 * n * n * symbol(CENTRAL[order], -order // 2, n).real

    def periodic(t):
        return ((k + 1j) / (rate + 1j) * cmath.exp(1j * t)).real

    expected = abs(periodic(end) + (-1 - periodic(math.pi)) * math.exp(-0.1 * rate) - math.cos(end))
    output = run("tutorials/heat", plugin(f"-n {n} -order {order} -ts_paradiag_window 32"), 2)
    assert math.isclose(output["error"], expected, rel_tol=0.01) and output["iterations"] <= 2, output


@each("nodes", 1, 2, 3)
def test_order_is_twice_the_nodes_less_one(nodes):
    options = f"-problem advection -n 16 -T 0.1 -ts_type paradiag -ts_paradiag_nodes {nodes} -ts_paradiag_window 8 -ts_paradiag_rtol 1e-13"
    errors = [run("benchmarks/pde", f"{options} -steps {steps * (8 if nodes == 1 else 1)}")["error"] for steps in (16, 32, 64)]
    assert all(abs(math.log2(a / b) - (2 * nodes - 1)) < 0.15 for a, b in pairwise(errors)), errors


@each("window, adapt", (1, "basic"), (6, "dsp"))
@each("problem", "robertson", "hires", "oregonator", "vanderpol")
def test_error_follows_the_tolerance(problem, window, adapt):
    stepper = f"-ts_paradiag_window {window} -ts_adapt_type {adapt}"
    runs = {tol: run("benchmarks/stiff", plugin(f"-problem {problem} -tolerance {tol} {stepper} -ts_view")) for tol in (1e-4, 1e-7)}
    assert all(output["error"] < 30 * tolerance for tolerance, output in runs.items()), runs
    assert runs[1e-4]["functions"] < 2 * runs[1e-7]["functions"] and runs[1e-7]["steps"] < 600, runs
    if window > 1:
        singly = run(
            "benchmarks/stiff", plugin(f"-problem {problem} -tolerance 1e-7 -ts_paradiag_window 1 -ts_adapt_type {adapt} -ts_view")
        )
        assert runs[1e-7]["window iterations"] < singly["window iterations"], (runs[1e-7], singly)


@each("layout", "", "-space_ranks 1")
def test_error_control_on_several_ranks(layout):
    control = "-ts_adapt_type basic -ts_rtol 1e-6 -ts_atol 1e-6"
    options = f"-problem reaction -n 16 -steps 4 -ts_type paradiag -ts_paradiag_window 4 -ts_paradiag_nodes 3 {control} {layout}"
    output = run("benchmarks/pde", options, 3)
    assert output["error"] < 5e-6 and 8 < output["steps"] < 200, output


@each("solver", "-pc_type mg -pc_mg_levels 3", "-alphacirc_pc_type mg -alphacirc_pc_mg_levels 3", "-pc_type gamg")
def test_multigrid_iterations_do_not_grow(solver):
    runs = [run("tutorials/heat", plugin(f"-n {n} -order 2 -steps 4 -ts_paradiag_window 4 {solver} {PRESB} -ts_view"), 2) for n in (16, 64)]
    coarse, fine = (output["block iterations"] / output["block solves"] for output in runs)
    assert fine <= coarse + 4 and fine < 15 and runs[1]["error"] < runs[0]["error"] / 10, runs


def test_logs_events_and_cites_the_paper():
    output = run("tutorials/heat", plugin("-ts_paradiag_window 4 -log_view -citations"), 2)
    assert "2103.12571" in output
    assert all(
        event in output for event in ["ParaDiagResidual", "ACircTransform", "ACircExchange", "ACircBlockSetUp", "ACircBlockSolve"]
    ), output


def test_reproduces_a_row_of_the_paper():
    need(not SANITIZED and not petsc_has("USE_DEBUG"), "too slow without optimisation")
    with tempfile.TemporaryDirectory() as folder:
        assert "| yes |" in succeed([sys.executable, ROOT / "benchmarks/reproduce.py", folder, "small"], env={"BUILD": str(BUILD)})


def test_each_is_one_file():
    assert not [source.name for source in TUTORIALS.glob("*.c") if '#include "' in source.read_text()]
