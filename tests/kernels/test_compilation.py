"""When Numba is loaded, and where its code is kept."""

import subprocess
import sys

import pytest
from reference import portfolio, returns

import cvxvar as cv
from cvxvar.kernels import continuation, jit, swaps

MODEL = """
import sys, cvxpy as cp, cvxvar as cv
R, w = cv.datasets.jump_diffusion(300, 8), cp.Variable(8, nonneg=True)
cv.solve(cp.Problem(cp.Maximize(cv.{}(R @ w, 0.05)), [cp.sum(w) == 1]))
"""


def printed(*arguments):
    return subprocess.run([sys.executable, *arguments], check=True, capture_output=True, text=True).stdout.strip()


def test_the_import_and_a_convex_solve_do_not_load_numba():
    assert printed("-c", MODEL.format("cvar") + "print('numba' in sys.modules)") == "False"


def test_after_the_command_a_new_process_compiles_nothing():
    assert "ready" in printed("-m", "cvxvar.kernels")
    counts = """
from cvxvar.kernels import continuation, swaps
print([(len(f.stats.cache_hits), len(f.stats.cache_misses)) for f in (continuation.follow, swaps.anneal)])
"""
    assert printed("-c", MODEL.format("var") + counts) == "[(1, 0), (1, 0)]"


def test_all_models_share_one_signature():
    for data, floor in ((returns(60, 1), None), (returns(300, 70), -0.012), (returns(9000, 3), None)):
        cv.solve(portfolio(data, floor=floor)[0], restarts=2)
    assert len(continuation.follow.signatures) == len(swaps.anneal.signatures) == 1


def test_without_a_folder_for_the_cache_a_kernel_works_and_says_so():
    names = {}
    exec("def double(x): return 2 * x", names)  # Numba finds no place for a function that has no file
    with pytest.warns(UserWarning, match="NUMBA_CACHE_DIR"):
        assert jit.kernel(names["double"])(4) == 8
