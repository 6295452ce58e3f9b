"""The engines that tasks run on. Each yields sums as they finish, and holds few at a time."""

import copy
import os
import signal
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, wait
from itertools import islice
from typing import Any

from lyzflow._common.errors import InputError
from lyzflow._common.memory import keep_freed_memory
from lyzflow._common.signals import STOP_SIGNALS

_FAN_IN = 8  # states added in one Dask task
_WATCH = 0.5  # seconds between a worker's looks for its parent


class Serial:
    workers = 1

    def map(self, function: Callable[[Any], Any], items: Sequence[Any]) -> Iterator[Any]:
        """Yield the results in the order of the items."""
        return map(function, items)

    def sums(
        self, function: Callable[[Any], Any], tasks: Sequence[Any]
    ) -> Iterator[tuple[Any, Sequence[Any]]]:
        """Yield sums of results, each with the tasks that it covers."""
        return ((function(task), [task]) for task in tasks)


class Processes(Serial):
    """loky starts workers without importing the caller's script, which so needs no main guard."""

    def __init__(self, workers: int) -> None:
        self.workers = workers

    def sums(
        self, function: Callable[[Any], Any], tasks: Sequence[Any]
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


class Cluster(Serial):
    def __init__(self, client: Any) -> None:
        self._client = client

    @property
    def workers(self) -> int:  # type: ignore[override]
        return max(sum(self._client.nthreads().values()), 2)

    def map(self, function: Callable[[Any], Any], items: Sequence[Any]) -> Iterator[Any]:
        yield from self._client.gather([self._submit(function, item) for item in items])

    def sums(
        self, function: Callable[[Any], Any], tasks: Sequence[Any]
    ) -> Iterator[tuple[Any, Sequence[Any]]]:
        """Add each wave of tasks in a tree on the cluster, while the next wave keeps it busy."""
        waiting, waves = iter(tasks), deque[tuple[Any, Sequence[Any]]]()
        try:
            while True:
                while len(waves) < 2 and (wave := list(islice(waiting, 2 * self.workers))):
                    waves.append((self._tree([self._submit(function, t) for t in wave]), wave))
                if not waves:
                    return
                yield waves[0][0].result(), waves[0][1]
                waves.popleft()
        finally:
            self._client.cancel([future for future, _ in waves])

    def _submit(self, function: Callable[..., Any], *arguments: Any) -> Any:
        return self._client.submit(function, *arguments, pure=False)

    def _tree(self, futures: list[Any]) -> Any:
        while len(futures) > 1:
            starts = range(0, len(futures), _FAN_IN)
            futures = [self._submit(_total, *futures[k : k + _FAN_IN]) for k in starts]
        return futures[0]


def _total(first: Any, *others: Any) -> Any:
    total = copy.deepcopy(first)  # Dask may run this again with the same inputs
    for other in others:
        total += other
    return total
