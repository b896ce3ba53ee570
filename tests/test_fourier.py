"""The Fourier transform in time, on its own and inside the preconditioner."""

import sys

from harness import LIBRARY, each, expect_accurate, need, run, succeed

EPSILON = 2.0**-52


def expect_round_off(options):
    output = run("tests/inner_fourier", f"-no_step {options}")
    assert output["forward"] < 3 * EPSILON and output["roundtrip"] < 4 * EPSILON, output


@each("first", *range(1, 513, 64))
def test_every_short_length_in_many_columns(first):
    expect_round_off(f"-first {first} -last {first + 63} -columns {516 if first == 1 else 12}")


@each("first", 1005, 2015, 3715, 4081)
def test_long_lengths(first):
    """Among them are the primes 1009 and 4093, 2 * 1009, 61 * 61, 4095 with five small factors, and 4096."""
    expect_round_off(f"-first {first} -last {first + 15} -columns 12")


@each("rows", 5, 700)
@each("steps", *range(2, 23), 64, 100)
def test_preconditioner_inverts_the_circulant(rows, steps):
    """700 rows are several tiles and a ragged one, and enough for a product with the Fourier matrix."""
    expect_accurate("tests/matrix", f"-no_step -scenario circulant -nodes 3 -n {rows} -steps {steps}", 1e-13)


@each("steps", 173, 346, 1009)
def test_preconditioner_inverts_a_long_circulant(steps):
    expect_accurate("tests/matrix", f"-no_step -scenario circulant -n 37 -steps {steps}", 1e-13)


def test_no_fftw_is_called():
    """It is under the GPL, MKL imitates only part of it, and any fftw_cleanup() in the application would destroy our plans."""
    need(sys.platform == "linux", "nm differs")
    symbols = succeed(["nm", "-D", "--undefined-only", LIBRARY])
    assert "MatMult" in symbols and "fftw" not in symbols
