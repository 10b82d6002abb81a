"""How far a point is from a cone. cvxpy asks a solver for some of these, which is slow and coarse, and lacks one."""

from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.constraints import ExpCone, OpRelEntrConeQuad, PowCone3D, PowConeND, RelEntrConeQuad

from ..numerics.arrays import Array, dense

_TINY = 1e-300


def cone_violation(constraint: cp.Constraint) -> Array:
    """For each cone of the constraint, a move that is enough to reach it."""
    values = [np.asarray(dense(arg.value)) for arg in constraint.args]
    if isinstance(constraint, ExpCone):
        return _exponential(*values)
    if isinstance(constraint, PowCone3D):
        x, y, z, alpha = (np.ravel(each) for each in np.broadcast_arrays(*values, constraint.alpha.value))
        return _power(np.array([x, y]), z, np.array([alpha, 1 - alpha]))
    if isinstance(constraint, PowConeND):
        bases, alphas = (each.T if constraint.axis else each for each in (values[0], constraint.alpha.value))
        return _power(bases.reshape(len(bases), -1), values[1].ravel(), alphas.reshape(len(bases), -1))
    if isinstance(constraint, RelEntrConeQuad):
        x, y, z = values
        ratio = np.maximum(y, _TINY) / np.maximum(x, _TINY)
        return np.max([-x, -y, -np.maximum(x, 0) * _logarithm(ratio, constraint) - z], axis=0)
    if isinstance(constraint, OpRelEntrConeQuad):
        return _operator_entropy(values[0], values[1], values[2], constraint)
    return np.asarray(constraint.violation())


def _exponential(x: Array, y: Array, z: Array) -> Array:
    """Raise `z`, lower `x`, or go to the face where `y` is 0."""
    inside = np.fmin(y * np.exp(x / y) - z, np.where(z > 0, x - y * np.log(z / y), np.inf))
    return np.minimum(np.where(y > 0, inside, np.inf), np.max([x, np.abs(y), -z], axis=0))


def _power(bases: Array, z: Array, alphas: Array) -> Array:
    """Shrink `z`, or raise one of the bases."""
    positive = np.maximum(bases, _TINY)
    mean = np.prod(positive**alphas, axis=0)
    raised = positive * (np.abs(z) / mean) ** (1 / alphas) - bases
    return np.maximum(np.fmin(np.abs(z) - mean, raised.min(axis=0)), -bases.min(axis=0))


def _logarithm(ratio: Array, cone: Any) -> Array:
    """The quadrature of Fawzi, Saunderson and Parrilo, by which these cones are defined."""
    nodes, weights = np.polynomial.legendre.leggauss(cone.m)
    excess = ratio[..., None] ** (0.5**cone.k) - 1
    return 2**cone.k * (excess / ((nodes + 1) / 2 * excess + 1)) @ (weights / 2)


def _operator_entropy(x: Array, y: Array, z: Array, cone: Any) -> Array:
    values, vectors = np.linalg.eigh(x)
    roots = np.sqrt(np.maximum(values, 1e-12 * np.abs(values).max() + _TINY))
    ratios, axes = np.linalg.eigh((vectors / roots).conj().T @ y @ (vectors / roots))
    factor = (vectors * roots) @ axes
    slack = z + (factor * _logarithm(np.maximum(ratios, _TINY), cone)) @ factor.conj().T
    return -np.min([np.linalg.eigvalsh(each).min() for each in (x, y, slack)])
