"""The progress bar."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from time import monotonic

_DELAY = 1.0  # seconds


@contextmanager
def progress_bar(shown: bool, label: str, total: int, unit: str) -> Iterator[Callable[[int], None]]:
    """Yield what advances a bar on standard error, which appears only if the work takes a while."""
    start, done, bar = monotonic(), 0, None

    def advance(steps: int) -> None:
        nonlocal done, bar
        done += steps
        if bar is None and shown and (waited := monotonic() - start) >= _DELAY:
            from tqdm import tqdm  # slow to import

            units = {"unit": f" {unit}", "unit_scale": total > 10_000}
            bar = tqdm(desc=label, total=total, delay=_DELAY, leave=False, **units)
            stack.enter_context(bar)
            bar.start_t = bar.last_print_t = bar.start_t - waited
        if bar is not None:
            bar.update(done - bar.n)

    with ExitStack() as stack:
        yield advance
