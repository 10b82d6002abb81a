"""Signs of life from a long solve, even while one solver call holds it."""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from .run import Run

_QUIET = 3.0  # seconds without a line, after which one is shown: fewer reassure sooner, and clutter a log
_TICK = 0.5  # seconds between two looks


@contextmanager
def showing(run: Run) -> Iterator[None]:
    """With `verbose`, repeat the line of progress. Without, keep one line up to date on a terminal."""
    verbose, stream, over = run.options.verbose, sys.stderr, threading.Event()
    terminal = stream is not None and stream.isatty() and threading.current_thread() is threading.main_thread()
    if not (verbose or terminal):
        yield
        return

    def watch() -> None:
        width = 0
        while not over.wait(_TICK):
            if verbose and time.monotonic() - run.announced >= _QUIET:
                run.announce()
            elif not verbose and time.monotonic() - run.began >= _QUIET:
                line = f"cvxvar {' '.join(run.line().split())}"[:79]
                print(f"\r{line:{width}}", end="", file=stream, flush=True)
                width = len(line)
        if width:
            print(f"\r{'':{width}}\r", end="", file=stream, flush=True)

    watcher = threading.Thread(target=watch, name="cvxvar-progress")
    watcher.start()
    try:
        yield
    finally:
        over.set()
        watcher.join()
