"""The highest mean return under a floor on the 5% VaR, beside the same floor on CVaR."""

import cvxpy as cp

import cvxvar as cv

FLOOR = -0.15

returns = cv.datasets.jump_diffusion(1000, 30)
w = cp.Variable(30, nonneg=True)
gain = returns @ w

print(f"1,000 scenarios of 30 assets, with a floor of {FLOOR:.0%} on the worst 5%\n")
print(f"{'floor on':10}{'mean':>8}{'VaR':>9}{'CVaR':>9}{'seconds':>9}  status")
for name, risk in [("CVaR", cv.cvar(gain, 0.05)), ("VaR", cv.var(gain, 0.05))]:
    result = cv.solve(cp.Problem(cp.Maximize(cv.mean(gain)), [cp.sum(w) == 1, risk >= FLOOR]))
    var, cvar = cv.var(gain, 0.05).value, cv.cvar(gain, 0.05).value
    print(f"{name:10}{result.value:8.2%}{var:9.2%}{cvar:9.2%}{result.solve_time:9.2f}  {result.status}")
