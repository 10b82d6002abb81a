"""Each check around a run, by itself."""

import cvxpy as cp
import numpy as np
import pytest

import cvxvar as cv
from cvxvar.checks.denominators import Least, signs_of
from cvxvar.checks.rays import is_ray
from cvxvar.checks.rescaling import revised
from cvxvar.checks.status import Claim, Evidence, decide
from cvxvar.checks.verification import checked_value, objective_size
from cvxvar.lowering.lowered import lower
from cvxvar.runtime.options import Options

INF = np.inf


@pytest.mark.parametrize(
    ("evidence", "status", "bound", "gap"),
    [
        (Evidence(), "unknown", -INF, INF),
        (Evidence(bound=3.0), "unknown", 3.0, INF),
        (Evidence(bound=INF), "infeasible", INF, INF),
        (Evidence(bound=INF, assumptions=("a sign",)), "unknown", -INF, INF),
        (Evidence(ray=True), "unbounded", -INF, INF),
        (Evidence(2.0, 1.9999, 1e-8), "optimal", 1.9999, 5e-5),
        (Evidence(-2.0, -3.0, 1e-8), "feasible", -3.0, 0.5),
        (Evidence(2.0, 2.0, 1e-8, assumptions=("a sign",)), "feasible", -INF, INF),
        (Evidence(2.0, 2.1, 1e-8), "feasible", -INF, INF),  # the point refutes the bound
        (Evidence(2.0, INF, 1e-8), "feasible", -INF, INF),
        (Evidence(2.0, 2.0, 1.0, size=1.0), "feasible", 1.0, 0.5),  # the scale was guessed far too large
        (Evidence(0.0, -1e-7, 1e-8, size=1.0), "optimal", -1e-7, 0.0),
        (Evidence(0.0, -1e-7, 1e-8, size=1e-4), "feasible", -1.1e-7, INF),
    ],
)
def test_the_status_follows_from_the_evidence(evidence, status, bound, gap):
    claim = decide(evidence, 1e-4)
    assert (claim.status, claim.bound, claim.gap) == (status, pytest.approx(bound), pytest.approx(gap))


@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e9])
def test_a_point_is_held_to_each_row_in_its_own_units(unit):
    x = cp.Variable(2, nonneg=True)
    problem = cp.Problem(cp.Maximize(cp.sum(x)), [unit * x[0] <= unit, x[1] <= 1e9, cv.var(x, 0.5) >= 0.9])
    lowered = lower(problem)
    for point, passes in (([1 + 1e-8, 5], True), ([1.001, 1e9], False), ([1, 0.5], False), ([-0.1, 5], False)):
        value = checked_value(problem, lowered, {x.id: np.array(point)})
        assert value == (pytest.approx(sum(point)) if passes else None) and x.value is None


def test_the_size_of_an_objective_is_that_of_its_smallest_term():
    x, slack = cp.Variable(), cp.Variable(nonneg=True)
    problem = cp.Problem(cp.Minimize(3 * (1e9 * slack + 2 * x) + 7), [x + slack >= 0])
    assert objective_size(problem, lower(problem), {x.id: np.array(0.0), slack.id: np.array(0.0)}) == pytest.approx(6)


@pytest.mark.parametrize(
    ("tilt", "direction", "expected"),
    [(0, [1, 1], True), (0, [1, 1 - 1e-9], True), (0, [1, 0], False), (0, [0, 1], False), (1e-10, [1, 1], False)],
)
def test_a_ray_must_hold_and_gain_all_the_way(tilt, direction, expected):
    x = cp.Variable(2)
    problem = cp.Problem(cp.Maximize(x[0]), [x[0] - x[1] <= 1, x[1] <= (1 - tilt) * x[0] + 1])
    lowered = lower(problem)
    assert is_ray(problem, lowered, np.zeros(2), np.array(direction) / lowered.scales.columns) == expected


def test_the_sign_of_a_denominator_is_proven_only_by_a_bound():
    x = cp.Variable()
    problem = cp.Problem(cp.Maximize(x / (x - 3)), [x >= 0, x <= 2])

    def minimise(looseness):
        return lambda extreme: Least(value := extreme.solve(), value - looseness, 1.0)

    assert [signs_of(problem, minimise(each))[::2] for each in (0, 5)] == [(((-1,),), True), (((-1,),), False)]
    with pytest.raises(cv.ModelError, match="from -3 to 1"):
        signs_of(cp.Problem(problem.objective, [x >= 0, x <= 4]), minimise(0))


def test_scales_are_revised_where_the_answer_shows_them_wrong():
    x = cp.Variable(2)
    lowered = lower(cp.Problem(cp.Minimize(cp.norm(x - 1))))
    optimal = Claim("optimal", 1.0, 1.0, 0.0)

    def hints(size, claim):
        run = lowered.run(Options())
        z = np.full(lowered.model.core.size, 10.0 * size)
        z[lowered.model.decisions] = size
        run.offer(z)
        return revised(lowered, run, claim, 1e-6)

    assert hints(1, optimal) is None and hints(1, Claim("infeasible", INF, INF, INF)) is None
    assert (hints(1e6, optimal).sizes[lowered.model.decisions] > 1e5).all()
    assert hints(1, Claim("feasible", 0.0, -1e-7, INF, coarse=True)).objective == pytest.approx(1e-6)
