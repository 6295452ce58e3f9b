"""The `lyzflow` command. Nothing heavy is imported until the arguments have been read."""

import gc
import os
import sys
from collections.abc import Sequence
from typing import TextIO

from lyzflow._cli.arguments import as_meant, build_parser
from lyzflow._common.memory import keep_freed_memory
from lyzflow._common.signals import StopRequest

_BY_SIGNAL = 128  # a shell adds the signal's number to this, for the exit code


def console() -> int:
    """Run as a process. Its collector, allocator and signals are then lyzflow's to set."""
    gc.set_threshold(270_000)  # objects: the first sweep waits until the imports are over
    gc.callbacks.append(lambda *_: gc.set_threshold(50_000))
    os.environ.pop("NUMBA_DISABLE_JIT", None)  # it is meant for debugging other programs
    keep_freed_memory()
    stop = StopRequest()
    try:
        stop.listen()
        code = main()
    except BaseException:  # such as the failure to print on a terminal that has closed
        if stop.signal is None:
            raise
    finally:
        stop.interrupts = False
        gc.freeze()  # spares a last sweep over all that the libraries have made
    if stop.signal is None:
        return code
    _flush_or_give_up(sys.stdout)
    _flush_or_give_up(sys.stderr)
    return _BY_SIGNAL + stop.signal


def main(argv: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        # A batch node's locale may lack χ, and a file's name may be in no encoding at all.
        getattr(stream, "reconfigure", lambda errors: None)(errors="backslashreplace")
    args = build_parser().parse_args(as_meant(sys.argv[1:] if argv is None else argv))
    # The matrix products are too small for threads, and starting them costs time.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    from lyzflow._common.errors import InputError, MissingExtraError

    try:
        from lyzflow._cli import commands

        commands.load_plugins(args)
        getattr(commands, args.command)(args)
        sys.stdout.flush()
    except (InputError, MissingExtraError) as error:
        print(f"lyzflow: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        hint = (
            " Add --resume to go on." if args.command in ("run", "profile") and args.output else ""
        )
        print(f"\nlyzflow: interrupted.{hint}", file=sys.stderr)
        return 130
    except BrokenPipeError:  # the reader, such as head, has seen enough
        _give_up(sys.stdout)
        return 141
    except (OSError, MemoryError) as error:
        cause = "out of memory" if isinstance(error, MemoryError) else error.strerror or error
        print(f"lyzflow: {cause}. Whatever was saved before that is whole.", file=sys.stderr)
        _flush_or_give_up(sys.stdout)
        return 2
    return 0


def _flush_or_give_up(stream: TextIO) -> None:
    try:
        stream.flush()
    except OSError:
        _give_up(stream)


def _give_up(stream: TextIO) -> None:
    """Python would try once more to flush it on leaving, and print a traceback."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
