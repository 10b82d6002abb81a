"""`python -m cvxvar.kernels` compiles the kernels ahead of the first solve."""

import time

from .loading import compile_all

if __name__ == "__main__":
    began = time.monotonic()
    compile_all()
    print(f"cvxvar's kernels are ready, after {time.monotonic() - began:.1f} s.")
