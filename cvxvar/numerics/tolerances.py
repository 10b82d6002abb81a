"""Every tolerance, with its reason. "Scaled" means in the Model's units, where scenarios have a spread near 1."""

# Relative. A mass this close to a level is that level, so that 0.07 * 100 counts as 7.
MASS = 1e-10

# Probabilities rounded to a few digits miss 1 by up to this and are renormalised. A larger miss is a mistake.
PROBABILITY_SUM = 0.02

# Relative to the size of an event's terms. A scenario this near its threshold counts as met.
EVENT = 1e-8

# Relative to an event's own constant. No scenario that misses by more is met, whatever the size of the others.
BORROWED = 1e-2

# Scaled. To avoid an event, the search clears its threshold by this, and by the second if that has cost too much.
STRICT = 1e-5
STRICTEST = 3e-7

# Relative to the size of a row's own terms. A returned point violates no constraint of the user's by more.
VERIFY = 1e-6

# Relative. A scenario this near a VaR or the edge of an event is reported as binding. It covers a strict margin.
BINDING = 2e-5
# Scaled. What the subproblem solvers are asked for: well inside every check that follows.
SOLVER = 1e-9

# Relative to a sum's own terms. Less than this is rounding error, and more is a real amount, however small.
ROUNDING = 1e-13

# Relative to its own terms. A bound takes the reduced cost of a column without limits for 0 if it is this small.
CANCELLED = 1e-7
CANCELLED_IN_MATRICES = 1e-4  # semidefinite multipliers are often singular, and have only half the digits

# Scaled. A row or cut that is missing from a subproblem is added once it is violated by more.
SEPARATION = 1e-8

# Scaled. A point of the Model is feasible up to this. Interior-point solvers can end a little beyond SOLVER.
FEASIBLE = 1e-7

# Scaled. The same for the convex core, whose rows can sum thousands of terms.
CORE = 1e-6

# A row whose continuous coefficients are under this share of an integer's is branched on, not left to a MILP solver.
BIG_M = 2.0**-17

# Scaled. A limit beyond this is set aside until a point passes it: it would cost an interior-point solver its digits.
FAR = 1e4

# An integer variable this near a whole number is that number.
INTEGER = 1e-6

# Scaled. Objectives closer than this are equal: no improvement, and no gap even where the value is zero.
OBJECTIVE = 1e-8

# Relative to the objective's smallest term. The most that a difference may be and still count as no gap.
NO_GAP = 1e-6

# Scaled. Outcomes closer than this are tied, so that the function has a kink there.
TIE = 1e-6

# Scaled. Cutting planes tail off, so after very many an objective is taken this near its bound, which stays valid.
TAILING_OFF = 2e-6

# Scaled. A multiplier under this is an interior-point solver's zero.
ACTIVE = 1e-7

# Scaled. A point beyond this is taken to run off without end.
DIVERGED = 1e11

# Scaled. The cost of missing a level by 1: far above any multiplier of a sensible model, yet well conditioned.
PENALTY = 1e3

# Relative to the largest. A direction, a curvature or a spread under this is taken for 0.
RANK = 1e-9

# In scenarios. A count that is computed from masses may miss a whole number by this.
COUNT = 1e-9

# Relative to its terms. A long sum that a proof rests on is moved this far to the safe side.
SUM = 1e-9

# In the user's units. Variables that are all under this are a solver's rendering of 0, and say nothing of their units.
ZERO = 1e-8
