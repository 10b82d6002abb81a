"""Branch-and-bound, best bound first. Integers, secants and the conical method each supply only their nodes."""

import heapq
from collections.abc import Callable, Iterator
from itertools import count
from typing import TypeVar

import numpy as np

Node = TypeVar("Node")

_OPEN_NODES = 200_000  # beyond this many the search goes depth first: more keep the bound rising, and take more memory


def best_first(
    root: Node, expand: Callable[[float, Node], tuple[float, list[Node]]], diving: bool = False
) -> Iterator[float]:
    """Yields the bound of the whole tree after each node.

    `expand` gets a node with its parent's bound, and returns its own bound and its children, of which a leaf has none.
    If `diving`, each node's first child comes next, which finds points sooner.
    """
    order, closed = count(), np.inf
    queue: list[tuple[float, int, Node]] = []
    stack = [(-np.inf, next(order), root)]
    while stack or queue:
        inherited, _, node = stack.pop() if stack else heapq.heappop(queue)
        bound, children = expand(inherited, node)
        bound = max(bound, inherited)
        closed = closed if children else min(closed, bound)
        for position, child in reversed(list(enumerate(children))):
            if len(queue) >= _OPEN_NODES or (diving and position == 0):
                stack.append((bound, next(order), child))
            else:
                heapq.heappush(queue, (bound, next(order), child))
        yield min(closed, *(each[0] for each in (*queue[:1], *stack[:1])), np.inf)
