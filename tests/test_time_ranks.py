"""Steps, nodes and space all distributed."""

import csv
import tempfile

from harness import each, expect_accurate

FORMS = "tests/forms"
GRIDS = [(4, 1, 1), (4, 3, 1), (4, 2, 2), (3, 1, 2), (16, 1, 1)]  # ranks across the steps, the nodes and space
TRANSFORMS = [(t, *grid) for grid in GRIDS for t in ["transpose", "butterfly"] if t == "transpose" or grid[0].bit_count() == 1]


def expect_few_rounds(options, ranks, budget):
    """The iteration corrects a faulty preconditioner, so only the number of its rounds shows the fault."""
    output = expect_accurate(FORMS, f"-space_ranks 1 -view {options}", 1e-9, ranks)
    assert output["window iterations"] <= budget * output["windows"] and output["cut short"] == 0, output


@each("problem", "-mass", "-cubic 1")
@each("transform, steps, nodes, space", *TRANSFORMS)
def test_same_solution_on_any_grid(problem, transform, steps, nodes, space):
    base = f"-space_ranks {space} -ts_paradiag_window {steps} -ts_paradiag_nodes {3 if nodes == 1 else nodes} -ts_paradiag_rtol 1e-12"
    options = f"{base} -ts_max_steps {2 * steps} -pc_alphacirc_transform {transform} {problem} -view"
    output = expect_accurate(FORMS, options, 5e-12, steps * nodes * space)
    assert f"transform={transform}" in output and output["windows"] == 2 and output["steps"] == 2 * steps, output
    assert output["window iterations"] <= 2 * (3 if problem == "-mass" else 12), output


@each("ranks", 3, 5)
@each("window", 1, 2, 7, 8, 16)
@each("transform", "butterfly", "transpose")
@each("options", "", "-ksp_type gmres -pc_type jacobi -ts_monitor")
def test_uneven_splits(ranks, window, transform, options):
    expect_few_rounds(f"-ts_paradiag_window {window} -pc_alphacirc_transform {transform} {options}", ranks, 3)


@each("ranks", 3, 5)
@each("options, budget", ("-ksp_type gmres", 6), ("-snes_mf", 6), ("-ts_paradiag_check", 3), ("-pc_alphacirc_block_type batched", 3))
def test_uneven_splits_with_other_solvers(ranks, options, budget):
    expect_few_rounds(f"-ts_paradiag_window 4 {options}", ranks, budget)


def report(ranks, options):
    with tempfile.NamedTemporaryFile("r", suffix=".csv") as file:
        output = expect_accurate(FORMS, f"-space_ranks 1 -view -ts_paradiag_report {file.name} {options}", 1e-9, ranks)
        rows = list(csv.DictReader(file))
    assert {row["rank"] for row in rows} == {str(rank) for rank in range(ranks)}
    return lambda phase, column: [float(row[column]) / output["window iterations"] for row in rows if row["phase"] == phase]


def test_work_is_flat_and_messages_grow_slowly():
    short, long = (report(n, f"-ts_paradiag_window {n} -ts_max_steps {n} -pc_alphacirc_transform butterfly") for n in (4, 16))
    assert max(short("block_solve", "flops")) == max(long("block_solve", "flops")) > 0
    assert max(short("block_solve", "calls")) == max(long("block_solve", "calls")) == 2
    assert max(short("callback", "calls")) == max(long("callback", "calls"))
    assert 0 < max(long("exchange", "messages")) - max(short("exchange", "messages")) <= 2 * 2 * 4  # levels, ways, peers


@each("groups, idle", ("-pc_alphacirc_groups 12", False), ("", True))
def test_ranks_share_a_small_block_only_if_told_to(groups, idle):
    column = report(12, f"-ts_paradiag_window 4 -ts_max_steps 4 -n 64 {groups}")
    assert (min(column("block_solve", "flops")) == 0) == idle and min(column("callback", "calls")) >= 1


@each("options", "-ts_paradiag_window 5 -ts_paradiag_nodes 3", "-ts_paradiag_window 3")
@each("system, ranks", ("hires", 2), *((system, ranks) for system in ("switch", "circle -start 1,0,0.2,1,0") for ranks in (2, 3, 7)))
def test_window_slides_across_time_ranks(system, options, ranks):
    expect_accurate("tests/systems", f"-system {system} -ts_rtol 1e-7 -ts_atol 1e-7 -space_ranks 1 {options}", 5e-7, ranks)
