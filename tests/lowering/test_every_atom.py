"""Every atom and constraint of the installed cvxpy beside a `var`, against plain cvxpy with the tail fixed."""

import cvxpy as cp
import numpy as np
import pytest
from cvxpy import constraints, transforms
from cvxpy.transforms.partial_optimize import partial_optimize
from cvxpy.transforms.suppfunc import SuppFunc
from reference import returns

import cvxvar as cv

pytestmark = pytest.mark.oldest

DATA = returns(3, 4)
EYE, RAMP = np.eye(2), np.array([1.0, 2.0, 3.0, 4.0])

# Not for DCP at all: they need gp=True or qcp=True.
OTHER_RULES = {
    *("ceil", "floor", "sign", "length", "dist_ratio", "gen_lambda_max", "condition_number", "cumprod", "prod"),
    *("diff_pos", "eye_minus_inv", "gmatmul", "one_minus_pos", "pf_eigenvalue", "resolvent"),
}
INTERNAL = {"Cone", "Constraint", "SvecPSD", "deep_flatten", "promote", "skew_symmetric_wrap"}

# By default an atom gets the vector `x`. The matrix `m` is symmetric and positive definite.
ON_MATRIX = {
    *("lambda_max", "lambda_min", "log_det", "normNuc", "sigma_max", "tr_inv", "trace", "upper_tri", "mixed_norm"),
    *("von_neumann_entr", "psd_wrap", "symmetric_wrap", "hermitian_wrap", "transpose"),
}
ARGUMENTS = {
    **dict.fromkeys(("hstack", "vstack", "concatenate", "stack"), lambda x, m: ([x, x],)),
    **dict.fromkeys(("conv", "convolve", "multiply", "matmul", "vdot", "scalar_product"), lambda x, m: (RAMP, x)),
    **dict.fromkeys(("kl_div", "rel_entr", "maximum", "minimum", "dotsort", "outer"), lambda x, m: (x, RAMP / 3)),
    **dict.fromkeys(("sum_largest", "sum_smallest", "quad_over_lin"), lambda x, m: (x, 2)),
    **dict.fromkeys(("power", "pnorm"), lambda x, m: (x, 3)),
    **dict.fromkeys(("lambda_sum_largest", "lambda_sum_smallest"), lambda x, m: (m, 1)),
    **dict.fromkeys(("partial_trace", "partial_transpose"), lambda x, m: (cp.diag(x), (2, 2))),
    **dict.fromkeys(("moveaxis", "swapaxes"), lambda x, m: (m, 0, 1)),
    "bmat": lambda x, m: ([[m, m]],),
    "broadcast_to": lambda x, m: (x, (2, 4)),
    "einsum": lambda x, m: ("ij,j->i", m, RAMP[:2]),
    "kron": lambda x, m: (EYE, m),
    "matrix_frac": lambda x, m: (x[:2], m),
    "permute_dims": lambda x, m: (m, (1, 0)),
    "quad_form": lambda x, m: (x, np.diag(RAMP)),
    "quantum_cond_entr": lambda x, m: (cp.diag(x[:2]), (2, 1)),
    "quantum_rel_entr": lambda x, m: (m, cp.Constant(EYE)),
    "reshape": lambda x, m: (x, (2, 2), "C"),
    "scalene": lambda x, m: (x - 0.5, 2, 3),
    "vec": lambda x, m: (m, "C"),
    "vec_to_upper_tri": lambda x, m: (x[:3],),
    "cvar": lambda x, m: (x, 0.5),
    "perspective": lambda x, m: (cp.sum_squares(x) + 1, cp.Variable(nonneg=True)),
}


def inner_problem(x, m):
    t = cp.Variable(4)
    return partial_optimize(cp.Problem(cp.Minimize(cp.sum(t)), [t >= x - 0.5, t >= 0.5 - x]), [t], [x])


def support(x, m):
    y = cp.Variable(4)
    return SuppFunc(y, [cp.norm(y) <= 1])(x)


TRANSFORMS = {
    "partial_optimize": inner_problem,
    "suppfunc": support,
    "indicator": lambda x, m: transforms.indicator([x <= 0.6]),
    "complex": lambda x, m: cp.abs(x[0] + 1j * x[1]),
}
CONSTRAINTS = {
    "Equality": lambda x, m: (x[0], x[1]),
    "Inequality": lambda x, m: (x, cp.Constant(0.6)),
    "Zero": lambda x, m: (x[0] - x[1],),
    "NonNeg": lambda x, m: (0.6 - x,),
    "NonPos": lambda x, m: (x - 0.6,),
    "SOC": lambda x, m: (np.full(2, 0.72), cp.reshape(x, (2, 2), order="C")),
    "PSD": lambda x, m: (m - 1.45 * EYE,),
    "ExpCone": lambda x, m: (x[:2], x[2:], cp.Constant(np.full(2, 1.4))),
    "PowCone3D": lambda x, m: (x[0], x[1], cp.Constant(0.5), 0.3),
    "PowCone3DApprox": lambda x, m: (x[0], x[1], cp.Constant(0.5), 0.25),
    "PowConeND": lambda x, m: (x, cp.Constant(0.51), RAMP / 10),
    "FiniteSet": lambda x, m: (x[0], [0.3, 0.45]),
    "RelEntrConeQuad": lambda x, m: (x[:2], x[2:], cp.Constant(np.full(2, -0.05)), 2, 2),
    "OpRelEntrConeQuad": lambda x, m: (m, cp.Constant(1.5 * EYE), cp.Constant(0.15 * EYE), 2, 2),
}


def listed(module, wanted):
    names = (name for name in dir(module) if not name.startswith("_") and callable(getattr(module, name)))
    return sorted(name for name in names if wanted(name) and name not in OTHER_RULES | INTERNAL)


def compare(extra, solver=cp.CLARABEL):
    """`extra(x, m)` gives a cost and constraints. With three scenarios, one may be dropped."""

    def solve(dropped):
        w, x, m = cp.Variable(4, nonneg=True), cp.Variable(4, nonneg=True), cp.Variable((2, 2), symmetric=True)
        cost, rules = extra(x, m)
        rules += [cp.sum(w) == 1, x == w + 0.25, cp.diag(m) == x[:2] + 1, m[0, 1] == x[2] - 0.5]
        tail = cv.var(DATA @ w, 0.4) if dropped is None else cp.min(np.delete(DATA, dropped, axis=0) @ w)
        problem = cp.Problem(cp.Maximize(100 * tail - cost), rules)
        if dropped is not None:
            value = problem.solve(solver=solver)
            if isinstance(rules[0], constraints.Inequality) and np.max(rules[0].violation()) > 1e-3:
                raise NotImplementedError("its value differs from its conic form")
            return value
        return cv.solve(problem)

    try:
        best = max(solve(dropped) for dropped in range(3))
    except (TypeError, NotImplementedError, cp.SolverError) as error:
        pytest.skip(f"this cvxpy fails on it by itself: {error}")
    result = solve(None)
    assert result.status == "optimal" and result.value == pytest.approx(best, rel=2e-4, abs=1e-4)


def as_cost(expr):
    return cp.sum(expr) if expr.is_convex() else -cp.sum(expr), []


@pytest.mark.filterwarnings("ignore::UserWarning", "ignore::DeprecationWarning", "ignore::FutureWarning")
class TestBesideVar:
    @pytest.mark.parametrize("name", listed(cp.atoms, lambda name: name[0].islower()))
    def test_an_atom(self, name):
        arguments = ARGUMENTS.get(name, lambda x, m: (m if name in ON_MATRIX else x,))

        def bounded(x, m):
            level = cp.Variable()
            return level, [as_cost(getattr(cp.atoms, name)(*arguments(x, m)))[0] <= level]

        compare(bounded)

    @pytest.mark.parametrize("name", TRANSFORMS)
    @pytest.mark.parametrize("bounded", [False, True])
    def test_a_transform(self, name, bounded):
        level = cp.Variable()
        build = TRANSFORMS[name]
        compare(lambda x, m: (level, [build(x, m) <= level]) if bounded else (build(x, m), []))

    @pytest.mark.parametrize("name", listed(constraints, lambda name: name[0].isupper()))
    def test_a_constraint(self, name):
        solver = {"FiniteSet": cp.HIGHS, "OpRelEntrConeQuad": cp.SCS}.get(name, cp.CLARABEL)
        compare(lambda x, m: (0, [getattr(constraints, name)(*CONSTRAINTS[name](x, m))]), solver)
