"""When Numba is loaded, and where its code is kept."""

import os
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


@pytest.mark.slow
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


def call_a_kernel(folder, before="", **environment):
    """Returns whether it came from a cache, and what the process wrote to the terminal."""
    if not (source := folder / "tiny.py").exists():
        source.write_text("from cvxvar.kernels.jit import kernel\n@kernel\ndef half(x):\n    return x / 2\n")
    code = f"{before}\nfrom tiny import half\nassert half(3) == 1.5\nprint(len(half.stats.cache_hits))"
    environment = os.environ | {"NUMBA_CACHE_DIR": "", "XDG_CACHE_HOME": str(folder / "home")} | environment
    done = subprocess.run([sys.executable, "-c", code], cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-500:]
    return done.stdout.strip() == "1", done.stderr


@pytest.mark.slow
def test_a_damaged_or_outdated_cache_is_replaced_and_a_terminal_is_told(tmp_path):
    terminal = "import sys; sys.stderr.isatty = lambda: True"
    (tmp_path / "__pycache__").mkdir()
    (outdated := tmp_path / "__pycache__" / "tiny.half_0123456789ab-2.py39.nbi").touch()
    assert call_a_kernel(tmp_path) == (False, "") and not outdated.exists()
    for pattern, damage in (
        ("*.nbi", lambda data: data[:9]),
        ("*.nbc", lambda data: data[:900] + b"!" * 9 + data[909:]),
    ):
        (file,) = (tmp_path / "__pycache__").glob(pattern)
        file.write_bytes(damage(file.read_bytes()))
        cached, said = call_a_kernel(tmp_path, terminal)
        assert not cached and said.count("\n") == 1 and "compiling" in said
    assert call_a_kernel(tmp_path, terminal) == (True, "")


@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on the size of files")
@pytest.mark.slow
def test_a_full_disk_fails_no_call_and_a_cache_made_ahead_is_read_from_it(tmp_path):
    full = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))"
    cached, said = call_a_kernel(tmp_path, full)
    assert not cached and "NUMBA_CACHE_DIR" in said
    call_a_kernel(tmp_path)
    assert call_a_kernel(tmp_path, full, NUMBA_CACHE_DIR=str(tmp_path / "elsewhere"))[0]
