"""The worst VaR with free support, written as a tail term that can be branched on."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from ..model.core import Rows
from ..model.model import Model
from ..model.outcomes import Affine
from ..model.robust import RobustVar
from ..model.terms import Tail
from ..numerics.arrays import Array


@dataclass(frozen=True, eq=False)
class Disjunction(Tail):
    """A tail term in which a dropped scenario's `excess` column must reach the `edge` column instead."""

    excess: Array
    edge: int

    def instead(self, dropped: Array) -> Rows:
        return Rows.single(self.excess[dropped], 1.0, 0.0).plus(self.edge, -1.0)


def expanded(model: Model) -> Model:
    """Writes out `alpha * edge - E max(edge - distance, 0) >= radius * price`.

    The distance is `max(outcome - level, 0)`.
    """
    core, terms = model.core, []
    for term in model.of(RobustVar):
        tail = term.nominal()
        sample, count = tail.outcomes, len(tail.probs)
        assert isinstance(sample, Affine)
        edge, threshold, excess = core.size, core.size + 1, core.size + 2 + np.arange(count)
        core = core.with_columns(2, lower=[0.0, -np.inf]).with_columns(count, lower=0.0)
        core = core.with_rows(
            Rows.of(
                [edge, term.price, *excess], np.append([term.alpha, -term.allowance], -tail.probs) / term.alpha, 0.0
            ),
            Rows.of([threshold, edge, term.level], np.array([1.0, -1.0, -1.0]), 0.0),
        )
        outcomes = replace(
            sample,
            matrix=sp.csr_array(sp.hstack([sp.csr_array(sample.matrix), sp.identity(count)])),
            columns=np.append(sample.columns, excess),
            gain=np.append(sample.gain, np.ones(count)),
        )
        terms.append(Disjunction(outcomes, tail.probs, threshold, tail.budget, term.soft, excess, edge))
    return model.but(core, without=(RobustVar,), adding=tuple(terms))
