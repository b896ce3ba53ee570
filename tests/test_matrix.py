"""Copies of the matrix of MatCreateParaDiag(), and what it refuses."""

from harness import each, expect_accurate, expect_error


@each("ranks", 1, 2)
@each("steps", 1, 4)
@each("scenario", "outlive_duplicate", "outlive_original", "copy", "block")
def test_copies_stand_on_their_own(ranks, steps, scenario):
    expect_accurate("tests/matrix", f"-no_step -scenario {scenario} -steps {steps}", 1e-11, ranks)


@each(
    "scenario, message",
    ("empty", "only with MAT_COPY_VALUES"),
    ("copy -copy_steps 2 -copy_nodes 4", "the same nodes and steps"),
    ("scale", "Cannot scale or shift"),
    ("shift", "Cannot scale or shift"),
)
def test_matrix_refusals(scenario, message):
    expect_error("tests/matrix", f"-no_step -scenario {scenario}", message)
