"""The signals that ask a job to stop. The command takes them as it takes Ctrl-C."""

import _thread
import signal
import sys
import threading
import time

# From kill and most batch systems; from a closed terminal; at a limit on CPU time; and the two
# warnings that Grid Engine, LSF and Slurm send before they kill. Windows has only the first.
_NAMES = ("SIGTERM", "SIGHUP", "SIGXCPU", "SIGUSR1", "SIGUSR2")
STOP_SIGNALS = tuple(getattr(signal, name) for name in _NAMES if hasattr(signal, name))

_REPEAT = 0.5  # seconds; a batch system grants some tens of them before it kills


class StopRequest:
    """Turns those signals into KeyboardInterrupt, for good. Only the command may do that."""

    def __init__(self) -> None:
        self.signal: int | None = None  # the first that came
        self.interrupts = True  # until the work is over

    def listen(self) -> None:
        for number in STOP_SIGNALS:
            if signal.getsignal(number) == signal.SIG_DFL:  # nohup, for one, has chosen otherwise
                signal.signal(number, self._receive)

    def _receive(self, number: int, _frame: object) -> None:
        if not self.interrupts:
            return
        if self.signal is None:
            self.signal = number
            threading.Thread(target=self._repeat, args=[number], daemon=True).start()
        # Signals often come twice, and the second must not cut the last checkpoint short.
        if not _is_cleaning_up():
            raise KeyboardInterrupt

    def _repeat(self, number: int) -> None:
        """Python drops an exception that is raised in a finalizer, or in a callback from C."""
        while self.interrupts:
            time.sleep(_REPEAT)
            _thread.interrupt_main(signal.Signals(number))


def _is_cleaning_up() -> bool:
    error = sys.exception()
    while error is not None and not isinstance(error, KeyboardInterrupt | GeneratorExit):
        error = error.__context__
    return error is not None
