"""The loop of every search from many starts."""

from collections.abc import Callable, Iterator
from typing import Any

from ..runtime.context import Context
from ..runtime.pipeline import pipeline_for
from ..runtime.run import Run

# A function, its shared data and its own task, for a thread or a worker.
Job = tuple[Callable[[Any, Any], Any], Any, Any]


def multistart(run: Run, propose: Callable[[int, Context], Job | None], admit: Callable[[Any], None]) -> Iterator[None]:
    """`propose` is told how many jobs are running, and has no job while it wants to wait. Yields after each result.

    Results are admitted in the order in which their jobs began, so the answer does not depend on the threads.
    """
    with pipeline_for(run) as (pipeline, context):
        while True:
            while not context.expired and (job := propose(len(pipeline), context)) is not None:
                pipeline.put(*job)
            if not len(pipeline):
                return
            admit(pipeline.get())
            run.check()
            yield
