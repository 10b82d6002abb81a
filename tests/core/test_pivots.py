import numpy as np
import pytest
from scipy.optimize import linprog

from cvxvar.search.pivots import Polytope


@pytest.mark.parametrize("seed", range(5))
def test_a_batch_of_lps_agrees_with_scipy(seed):
    rng = np.random.default_rng(seed)
    cost, rows, floors = rng.standard_normal(6), rng.standard_normal((80, 6)), -rng.uniform(0.5, 1, 80)
    polytope = Polytope(cost, rows, floors)
    vertices = polytope.corner()[np.zeros(20, dtype=int)]
    for _ in range(2):  # the second time, rows of the bases are ignored too
        ignored = np.hstack([rng.random((20, 80)) < 0.2, np.zeros((20, 6), dtype=bool)])
        polytope.solve(vertices, ignored, 100.0, np.inf, 200)
        optima = [linprog(cost, -rows[kept], -floors[kept], bounds=(None, None)).fun for kept in ~ignored[:, :80]]
        assert vertices.value == pytest.approx(optima, abs=1e-6)


def test_lps_past_their_cutoff_or_without_a_point_are_given_up():
    polytope = Polytope(np.ones(1), np.array([[1.0], [-1.0]]), np.array([2.0, -1.0]))  # x >= 2 and x <= 1
    vertices = polytope.corner()[np.zeros(3, dtype=int)]
    ignored = np.array([[0, 1, 0], [0, 1, 0], [0, 0, 0]], dtype=bool)
    polytope.solve(vertices, ignored, 1.0, np.array([np.inf, 1.5, np.inf]), 10)
    assert vertices.value.tolist() == [2, np.inf, np.inf]
