import runpy

import numpy as np
import pytest
from reference import ROOT, np_var

from cvxvar.subproblems import routing


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize(("package", "script"), [("skfolio", "with_skfolio"), ("pypfopt", "with_pyportfolioopt")])
def test_a_host_meets_a_binding_floor_on_the_built_in_route(package, script, monkeypatch):
    pytest.importorskip(package)
    monkeypatch.setattr(routing, "solve_external", lambda *args: pytest.fail("a subproblem went through cvxpy"))
    names = runpy.run_path(str(ROOT / "examples" / f"{script}.py"))
    gains = np.asarray(names["returns"]) @ names["weights"]
    assert np_var(gains, 0.05) == pytest.approx(names["FLOOR"], abs=1e-7) and names["weights"].sum() == pytest.approx(1)
