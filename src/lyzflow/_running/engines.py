"""The engines that tasks run on. Each yields sums as they finish, and holds few at a time."""

import os
import signal
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, wait
from itertools import islice
from typing import Any

from lyzflow._common.errors import InputError
from lyzflow._common.memory import keep_freed_memory
from lyzflow._common.signals import STOP_SIGNALS

_WATCH = 0.5  # seconds between a worker's looks for its parent


class Serial:
    workers = 1

    def map(self, function: Callable[[Any], Any], items: Sequence[Any]) -> Iterator[Any]:
        """Yield the results in the order of the items."""
        return map(function, items)

    def sums(
        self, function: Callable[[Any], Any], tasks: Sequence[Any], size: int = 0
    ) -> Iterator[tuple[Any, Sequence[Any]]]:
        """Yield sums of results, each with the tasks that it covers. `size` is a state's bytes."""
        return ((function(task), [task]) for task in tasks)


class Processes(Serial):
    """loky starts workers without importing the caller's script, which so needs no main guard."""

    def __init__(self, workers: int) -> None:
        self.workers = workers

    def sums(
        self, function: Callable[[Any], Any], tasks: Sequence[Any], size: int = 0
    ) -> Iterator[tuple[Any, Sequence[Any]]]:
        if len(tasks) < 2:
            yield from super().sums(function, tasks)
            return
        import loky

        _start_trackers()
        threads = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
        pool = loky.get_reusable_executor(
            self.workers, env=threads, initializer=_start_worker, initargs=(os.getpid(),)
        )
        waiting, running = iter(tasks), dict[Any, Any]()
        try:
            while True:
                for task in islice(waiting, self.workers + 1 - len(running)):
                    running[pool.submit(function, task)] = task
                if not running:
                    return
                future = wait(running, return_when=FIRST_COMPLETED).done.pop()
                yield future.result(), [running.pop(future)]
        except BrokenExecutor as error:
            raise InputError(
                "a worker process died, perhaps for lack of memory. Use fewer workers, and "
                "--resume to go on."
            ) from error
        finally:
            if running:
                pool.shutdown(kill_workers=True)


def _start_trackers() -> None:
    """Start the processes that clean up after a pool, deaf to the signals that stop the job.

    By themselves they ignore only SIGINT and SIGTERM. They inherit the mask of this thread.
    """
    if os.name != "posix":
        return
    import multiprocessing.resource_tracker

    import loky.backend.resource_tracker

    mask = signal.pthread_sigmask(signal.SIG_BLOCK, STOP_SIGNALS)
    try:
        multiprocessing.resource_tracker.ensure_running()
        loky.backend.resource_tracker.ensure_running()
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)


def _start_worker(parent: int) -> None:
    """A signal to the whole job is for the parent, which stops its workers unless it is killed."""
    for number in (signal.SIGINT, *STOP_SIGNALS):
        signal.signal(number, signal.SIG_IGN)
    keep_freed_memory()

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(_WATCH)
        os._exit(1)

    if os.name == "posix":  # elsewhere a launcher may stand between the two
        threading.Thread(target=watch, daemon=True).start()
