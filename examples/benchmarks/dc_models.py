"""Difference-of-convex models of the kinds in Shen, Diamond, Gu and Boyd, Disciplined convex-concave programming.

Two have the starts that dccp needs to find their domains. cvxvar does not read those.
"""

import cvxpy as cp
import numpy as np
from numpy.random import Generator


def circle_packing(rng: Generator) -> cp.Problem:
    radii, centres = np.sort(rng.uniform(1, 5, 10)), cp.Variable((10, 2))
    apart = [cp.norm(centres[i] - centres[j]) >= radii[i] + radii[j] for i in range(10) for j in range(i)]
    return cp.Problem(cp.Minimize(cp.max(cp.max(cp.abs(centres), axis=1) + radii)), apart)


def boolean_least_squares(rng: Generator) -> cp.Problem:
    matrix, x = rng.standard_normal((40, 40)), cp.Variable(40)
    received = matrix @ rng.choice([-1, 1], 40) + 3 * rng.standard_normal(40)
    return cp.Problem(cp.Minimize(cp.norm(matrix @ x - received)), [cp.square(x) == 1])


def path_planning(rng: Generator) -> cp.Problem:
    x, length = cp.Variable((31, 2)), cp.Variable()
    centres, radii = np.linspace([2, 2], [8, 8], 4) + rng.normal(0, 0.6, (4, 2)), rng.uniform(0.7, 1.3, 4)
    limits = [cp.norm(x[i] - centre) >= radius for centre, radius in zip(centres, radii) for i in range(1, 30)]
    limits += [cp.norm(x[i + 1] - x[i]) <= length / 30 for i in range(30)]
    return cp.Problem(cp.Minimize(length), [*limits, x[0] == 0, x[30] == 10])


def collision_avoidance(rng: Generator) -> cp.Problem:
    """Two vehicles change sides with the least fuel."""
    steps, limits, fuel, places = 30, [], 0, []
    for side in (-1, 1):
        place, speed, thrust = cp.Variable((steps + 1, 2)), cp.Variable((steps + 1, 2)), cp.Variable((steps, 2))
        start, end = side * np.array([[1.0, 0.5], [-1.0, -0.5]]) + rng.normal(0, 0.1, (2, 2))
        limits += [place[1:] == place[:-1] + 0.3 * speed[:-1], speed[1:] == 0.95 * speed[:-1] + 0.3 * thrust]
        limits += [place[0] == start, place[steps] == end, speed[0] == 0, speed[steps] == 0, cp.abs(thrust) <= 0.5]
        fuel += cp.sum(cp.abs(thrust))
        places.append(place)
    return cp.Problem(cp.Minimize(fuel), limits + [cp.norm(places[0][t] - places[1][t]) >= 0.6 for t in range(steps)])


def sparse_recovery(rng: Generator) -> cp.Problem:
    matrix, signal, x = (
        rng.standard_normal((56, 100)),
        np.append(rng.uniform(1, 10, 34), np.zeros(66)),
        cp.Variable(100, value=np.ones(100)),
    )
    return cp.Problem(cp.Minimize(cp.sum(cp.sqrt(x + 0.01))), [matrix @ x == matrix @ signal, x >= 0])


def phase_retrieval(rng: Generator) -> cp.Problem:
    """Any feasible point will do, so the objective is a constant."""
    signal, sensing = (rng.standard_normal(shape) + 1j * rng.standard_normal(shape) for shape in (16, (80, 16)))
    real, imaginary, sizes = cp.Variable(16), cp.Variable(16), np.abs(sensing @ signal)
    parts = cp.vstack([sensing.real @ real - sensing.imag @ imaginary, sensing.real @ imaginary + sensing.imag @ real])
    return cp.Problem(cp.Minimize(1), [cp.norm(parts[:, k]) == size for k, size in enumerate(sizes)])


def filter_design(rng: Generator) -> cp.Problem:
    """A low-pass filter with the least gain in its stop band."""
    taps, stop, edge, limits = cp.Variable(10), cp.Variable(), rng.uniform(0.18, 0.3) * np.pi, []
    for frequency in np.linspace(0, np.pi, 100):
        gain = cp.norm(np.array([np.cos(frequency * np.arange(10)), np.sin(frequency * np.arange(10))]) @ taps)
        limits += [gain <= (1.1 if frequency < edge + 0.15 * np.pi else stop), *([gain >= 0.9] * int(frequency < edge))]
    return cp.Problem(cp.Minimize(stop), limits)


def sparse_singular_vector(rng: Generator) -> cp.Problem:
    matrix, x = rng.standard_normal((50, 50)), cp.Variable(50)
    return cp.Problem(cp.Minimize(cp.norm(matrix @ x)), [cp.norm(x) == 1, cp.norm1(x) <= 3])


def covariance_estimation(rng: Generator) -> cp.Problem:
    """The Gaussian likelihood, where the signs of the covariances are known."""
    root = np.eye(8) + rng.normal(0, 0.5, (8, 8)) * (rng.random((8, 8)) < 0.2)
    truth, samples = root @ root.T, rng.standard_normal((16, 8)) @ root.T
    covariance, fit = cp.Variable((8, 8), PSD=True, value=np.eye(8)), cp.Variable(value=8.0)
    limits = [sum(cp.matrix_frac(sample, covariance) for sample in samples) / 16 <= fit]
    limits += [cp.multiply(np.sign(truth), covariance) >= 0, cp.multiply(truth == 0, covariance) == 0]
    return cp.Problem(cp.Minimize(cp.log_det(covariance) + fit), limits)


MODELS = [
    circle_packing,
    boolean_least_squares,
    path_planning,
    collision_avoidance,
    sparse_recovery,
    phase_retrieval,
    filter_design,
    sparse_singular_vector,
    covariance_estimation,
]
