"""The kernels that keep the BLAS on one thread agree with the plain calls."""

import os
import subprocess
import sys

import numpy as np
import pytest
from scipy.linalg import expm

from mrt.numerics.elimination import time_before_leaving
from mrt.numerics.exponential import signed_exponentials
from mrt.numerics.products import dot, norm, product


def drawn(shape, kind=float):
    real, imaginary = np.random.default_rng(shape).random((2, *shape))
    return real + 1j * imaginary if kind is complex else real


@pytest.mark.parametrize("kind", [float, complex])
@pytest.mark.parametrize(
    ("left", "right"),
    [
        ((0, 3), (3,)),
        ((300_001,), (300_001,)),
        ((30_001, 13), (13,)),
        ((13, 30_001), (30_001,)),
        ((13,), (2, 13, 30_001)),
        ((2, 5, 9_001), (2, 9_001, 7)),
        ((2, 4_096, 16), (16, 16)),
        ((7, 9), (3, 9, 9_001)),
    ],
)
def test_a_product_in_pieces_is_the_whole(left, right, kind):
    left, right = drawn(left, kind), drawn(right, kind)
    np.testing.assert_allclose(product(left, right), left @ right, rtol=1e-12, strict=True)


@pytest.mark.parametrize("size", [0, 7, 20_000, 20_001])
def test_dots_and_norms(size):
    one, other = drawn((2, size), complex)
    assert dot(one, other) == pytest.approx(np.vdot(one, other), rel=1e-13)
    assert norm(one) == pytest.approx(np.linalg.norm(one), rel=1e-13)


@pytest.mark.parametrize("rows", [1, 16, 45, 200])
def test_times_before_leaving_balance_any_number_of_inflows(rows):
    inflow, rates, leak = drawn((rows, 64)), drawn((64, 64)), drawn((64,))
    times = time_before_leaving(inflow, rates, leak)
    np.testing.assert_allclose(times * (rates.sum(axis=1) + leak), inflow + times @ rates, 1e-13)


def test_signed_exponentials_of_a_stiff_matrix():
    matrix = drawn((9, 9)) - 0.5 - np.diag(np.geomspace(1, 1e4, 9))
    times = np.array([0, 1e-9, 1e-3, 1, 30])
    for time, value in zip(times, signed_exponentials(matrix, times), strict=True):
        exact = expm(matrix * time)
        np.testing.assert_allclose(value, exact, rtol=0, atol=1e-9 * np.abs(exact).max())


@pytest.mark.parametrize(
    ("chosen", "arguments", "threads"),
    [
        ({}, "", "1"),
        ({}, "['--help']", "None"),
        ({"OPENBLAS_NUM_THREADS": "2"}, "", "2"),
        ({"OMP_NUM_THREADS": "2"}, "", "None"),
    ],
)
def test_only_the_command_itself_defaults_to_one_thread(chosen, arguments, threads):
    code = (
        "import atexit, os; from mrt.cli import main;"
        "atexit.register(lambda: print(os.environ.get('OPENBLAS_NUM_THREADS')));"
        f"main({arguments})"
    )
    plain = {name: value for name, value in os.environ.items() if "NUM_THREADS" not in name}
    printed = subprocess.check_output([sys.executable, "-c", code, "--help"], env=plain | chosen)
    assert printed.decode().split()[-1] == threads
