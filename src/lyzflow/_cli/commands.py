"""What each command does: read the arguments, call the library, print."""

import json
import shlex
import sys
import warnings
from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import lyzflow
from lyzflow._cli.settings import gather, objects_of, tables
from lyzflow._common.errors import InputError, import_extra
from lyzflow._common.output import Destination, check_all, make_folder
from lyzflow._common.paths import local, public
from lyzflow._common.progress import progress_bar
from lyzflow._plugins import finding
from lyzflow._reading import kinds
from lyzflow._reading.files import expand_files, files_and_lists
from lyzflow._reporting import notices, terminal
from lyzflow._results.exports import KINDS, OF_A_CALIBRATION, Exports
from lyzflow._settings.axes import named
from lyzflow._settings.config import Config

_CONNECT_SECONDS = 10
_JOINING = ("classes", "bins", "combine", "distribution_model")  # the arguments of `result`


def demo(args: Namespace) -> None:
    from lyzflow._reporting.drawing.standard import write_comparison
    from lyzflow._simulation import demo

    folder, force = make_folder(args.output), "force" in args
    events, state, page = folder / "events.root", folder / "state.root", folder / "report.html"
    settings = Path(__file__).with_name("demo.toml")
    config = gather(Namespace(config=str(settings)), None)
    exports = Exports({"html": page, "plots": folder / "plots"}, force, [], few_plots=True)
    copy = Destination(folder / "analysis.toml", kinds.DEMO_SETTINGS, force)
    figure = Destination(folder / "nonflow.png", kinds.FIGURE, force)
    own = Destination(events, kinds.TOY, force), Destination(state, kinds.STATE, force)
    check_all([*own, copy, figure, *exports.files(config)])
    copy.write(settings.read_bytes())
    _say(f"Simulating {demo.EVENTS:,} collisions with flow and jets.")
    demo.write(own[0], _progress(args))
    _say("Measuring v2. A first run also compiles its loops.")
    sums = lyzflow.analyze(events, config, progress=_progress(args))
    sums.save(state, force=force)
    _say("Drawing the report.\n")
    result = sums.result()
    write_comparison(result, "rp", demo.SHOWN_CLASS, figure)
    _show(result, args, exports)
    _say("\nrp is the generated flow. The jets raise qc2 above it, and leave lyz on it.")
    _say(f"Look at {figure.path}, or open {page} in a browser. The same run is:")
    _say(f"  lyzflow run {shlex.quote(str(events))} -c {shlex.quote(str(copy.path))}")


def simulate(args: Namespace) -> None:
    options = {k: v for k, v in vars(args).items() if k not in ("command", "output", "progress")}
    given = {n: options.pop(f"v{n}") for n in range(1, 7) if f"v{n}" in options}
    flow = {2: 0.0625} | given if given else None
    if text := options.get("multiplicity"):
        low, _, high = text.partition(":")
        if not (low.isdecimal() and (high or low).isdecimal()):
            raise InputError(f'multiplicity must be a whole number, or LOW:HIGH, not "{text}".')
        options["multiplicity"] = (int(low), int(high or low))
    lyzflow.simulate(args.output, flow=flow, progress=_progress(args), **options)
    _say(f"Wrote the tree events to {args.output}.")


def inspect(args: Namespace) -> None:
    from lyzflow._reading.survey import survey

    if kinds.has_sums(args.file):
        from lyzflow._cli import describing
        from lyzflow._state.loading import on_disk

        describing.print_topics(describing.topics(on_disk(args.file)))
        return
    for line in survey(args.file, args.branches):
        print("\n".join(map(terminal.printable, public(line).split("\n"))))


@contextmanager
def _saying_warnings() -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.simplefilter("always", UserWarning)
        warnings.showwarning = lambda message, *_, **__: _say(f"warning: {message}")
        yield


def load_plugins(args: Namespace) -> None:
    """Load those that are installed, and then the user's files, which so take precedence."""
    with _saying_warnings():
        if args.command in ("run", "calibrate", "report"):
            finding.load_installed()
        finding.load_files(getattr(args, "plugin", ()))


def _loaded(path: str) -> "lyzflow.Accumulator":
    """Say what is wrong with a calibration before a long job rests on it."""
    from lyzflow._state.loading import load_for_a_job

    with _saying_warnings():
        return load_for_a_job(path)


def run(args: Namespace) -> None:
    calibration = _loaded(args.calibration) if args.calibration else None
    config = gather(args, calibration.config if calibration else None)
    files = expand_files(args.files)
    exports = _checked(args, config, [*files, args.config, args.calibration])
    if args.dry_run:
        _dry_run(args, files, config, calibration)
        return
    analyze = partial(lyzflow.analyze, files, config, calibration=calibration)
    _summed(analyze, args, exports)


def _dry_run(
    args: Namespace, files: list[str], config: Config, calibration: "lyzflow.Accumulator | None"
) -> None:
    from lyzflow._cli.describing import print_topics
    from lyzflow._running.analysis import dry_run

    with _engine(args) as engine:
        topics = dry_run(files, config, calibration, **engine)
    print_topics(topics, may_be_toml=True)


def profile(args: Namespace) -> None:
    run, files = _loaded(args.calibration), expand_files(args.files)
    bins = objects_of(args, run.config)
    result = _chosen(run, Namespace(**{k: v for k, v in vars(args).items() if k != "bins"}))
    planned = lyzflow.Profile(result, bins=bins, method=args.method).result().config
    exports = _checked(args, planned, [*files, args.config, args.calibration])
    _summed(partial(lyzflow.profile, files, result, bins, method=args.method), args, exports)


def _summed(function: Callable[..., Any], args: Namespace, exports: Exports) -> None:
    """Make a pass over the files with a checkpoint, and save and show what it returns."""
    if args.resume and not args.output:
        raise InputError("--resume needs -o, beside which the checkpoint is kept.")
    is_file = args.output and (local(args.output).is_file() or not local(args.output).exists())
    checkpoint = local(f"{args.output}.checkpoint") if is_file else None
    if checkpoint and args.resume and not checkpoint.exists():
        _say("No checkpoint yet: starting.")
    with _engine(args) as engine, _saying_warnings():
        state = function(checkpoint=checkpoint, resume=args.resume, force=exports.force, **engine)
    try:
        if args.output:
            state.save(args.output, force=exports.force)
        if checkpoint:
            checkpoint.unlink(missing_ok=True)
    except Exception:  # a failed save must not cost the result
        _show(state.result(), args, exports)
        raise
    _show(state.result(), args, exports)


def calibrate(args: Namespace) -> None:
    from lyzflow._state.step import CalibrationStep

    so_far = _loaded(args.calibration) if args.calibration else None
    config, files = gather(args, so_far.config if so_far else None), expand_files(args.files)
    _checked(args, config, [*files, args.config, args.calibration])
    with _engine(args) as engine:
        state = lyzflow.calibrate(files, config, calibration=so_far, step=args.step, **engine)
    state.save(args.output, force="force" in args)
    for reason in state._provenance.skipped.values():
        _say(f"warning: skipped {reason}")
    if isinstance(state, CalibrationStep):
        _say(f"Wrote {args.output}: {state._contents()}. Merge it with the other parts.")
    else:
        _say(f"Wrote {args.output}. Give it to each job with --calibration.")


def convert(args: Namespace) -> None:
    options: dict[str, Any] = {"progress": _progress(args), "force": "force" in args}
    if "statuses" in args:
        words = args.statuses.replace(",", " ").split()
        if not words or not all(word.removeprefix("-").isdecimal() for word in words):
            raise InputError(f'statuses must be whole numbers, as in 1,27, not "{args.statuses}".')
        options["statuses"] = list(map(int, words))
    with _saying_warnings():
        entries = lyzflow.convert(args.files, args.output, **options)
    _say(f"Wrote the tree events to {args.output}, with {entries:,} entries.")


def merge(args: Namespace) -> None:
    from lyzflow._state import loading
    from lyzflow._state.step import CalibrationStep

    files, lists = files_and_lists(args.files)
    # The sum may replace one of its states, but not their list.
    Destination(args.output, kinds.STATE, force=True, inputs=lists).check()
    with progress_bar(_progress(args), "merging", len(files), "states") as advance:
        total = loading.merge(files, args.output, "force" in args, advance)
    if isinstance(total, CalibrationStep):
        _say(f"Wrote {args.output}: {total._contents()}. {total._what_follows()}")
        return
    events = total._provenance.nominal.cut_flow["events", "used"]
    _say(f"Merged {len(files):,} states with {events:,} events into {args.output}.")


def report(args: Namespace) -> None:
    from lyzflow._cli import describing
    from lyzflow._state.loading import on_disk
    from lyzflow._sums.in_batches import InBatches

    state = on_disk(args.file)
    needs_a_result = vars(args).keys() & {*KINDS, "json"} - {*OF_A_CALIBRATION}
    if describing.is_a_calibration(state) and not needs_a_result:
        assert isinstance(state, lyzflow.Accumulator)
        exports = _checked(args, state.config, [args.file])
        describing.print_topics(describing.topics(state))
        if exports.paths:
            exports.write_calibration(state.config, state.quality)
        return
    assert isinstance(state._sums, InBatches)
    with progress_bar(_progress(args), "estimating", len(state._sums), "analyses") as advance:
        state._sums.on_first_use = advance
        result = _chosen(state, args)
    other_states = named("with", vars(args).get("with"), "STATE.root")
    others = {name: _chosen(on_disk(path), args) for name, path in other_states.items()}
    for name, formula in named("derived", vars(args).get("derived"), "EXPR").items():
        result = result.with_derived(name, formula, others=others)
    inputs = [
        args.file,
        vars(args).get("template"),
        *other_states.values(),
        *state._provenance.paths.values(),
    ]
    config = state.config if isinstance(state, lyzflow.Accumulator) else result.config
    _show(result, args, _checked(args, config, inputs))


def tag(args: Namespace) -> None:
    from lyzflow._calibration.calibration import files_of
    from lyzflow._observables.planes.event_weights import METHODS
    from lyzflow._observables.zeros.event_weights import WEIGHTS

    force, state = "force" in args, _loaded(args.calibration)
    inputs = [args.file, args.calibration, *files_of(state.config)]
    Destination(args.output, kinds.FRIEND, force, inputs).check()
    result, options = _chosen(state, args), {"sign": args.sign, "method": args.method}
    valid, events = lyzflow.tag(
        args.file, result, args.output, progress=_progress(args), force=force, **options
    )
    rest = " The others were cut, or their class has no value." if valid < events else ""
    standard = [name for name in METHODS if name in result.config.methods]
    if not (valid or args.method) and standard and {*WEIGHTS} & {*result.config.methods}:
        rest += f" For planes that need no zero, use --method {standard[0]}."
    _say(f"Wrote the tree lyz to {args.output}: {valid:,} of {events:,} events have a plane.{rest}")


def _chosen(state: "lyzflow.Accumulator | lyzflow.Profile", args: Namespace) -> "lyzflow.Result":
    joining = {key: getattr(args, key) for key in _JOINING if key in args}
    choice = {key: getattr(args, key) for key in ("harmonic", "variation") if key in args}
    if len(joining.get("classes", ())) == 1:
        (joining["classes"],) = joining["classes"]
    if "correlations" in args:
        joining["correlations"] = tables("correlations", args.correlations)
    if "template" in args:
        from lyzflow._state.loading import on_disk

        joining["template"] = on_disk(args.template)
    if isinstance(state, lyzflow.Profile) and joining.keys() - {"bins"}:
        raise InputError(
            "the classes of a profile are those of its zeros. Give --classes to profile."
        )
    result = state.result(**joining, fit=tables("fit", args.fit) if "fit" in args else None)
    return result.select(**choice) if choice else result


def _say(text: str) -> None:
    print(text, file=sys.stderr)


def _progress(args: Namespace) -> bool:
    return "progress" in args or sys.stderr.isatty()


def _checked(args: Namespace, config: Config, inputs: list[str | None]) -> Exports:
    """Check the state's destination and those of the exports, and return the exports."""
    from lyzflow._calibration.calibration import files_of

    lists = files_and_lists(args.files)[1] if "files" in args else []
    paths = {name: getattr(args, name) for name in KINDS if name in args}
    exports = Exports(
        paths, "force" in args, [*inputs, *lists, *getattr(args, "plugin", ()), *files_of(config)]
    )
    output = getattr(args, "output", None)
    kind = {"calibrate": kinds.CALIBRATION, "profile": kinds.PROFILE}.get(args.command, kinds.STATE)
    kind = kinds.PART if getattr(args, "step", False) else kind
    state = [Destination(output, kind, exports.force, exports.inputs)] if output else []
    check_all([*state, *exports.files(config)])
    return exports


@contextmanager
def _engine(args: Namespace) -> Iterator[dict[str, Any]]:
    options = {
        k: v for k, v in vars(args).items() if k in ("workers", "chunk_size", "skip_bad_files")
    }
    options["progress"] = _progress(args)
    if "scheduler" not in args:
        yield options
        return
    try:
        client = import_extra("distributed", "dask").Client(
            args.scheduler, timeout=_CONNECT_SECONDS
        )
    except (OSError, ValueError) as error:
        raise InputError(
            f"cannot reach the Dask scheduler {args.scheduler} ({error}). Check the address."
        ) from None
    with client:
        yield options | {"client": client}


def _show(result: "lyzflow.Result", args: Namespace, exports: Exports) -> None:
    warnings = list(result.warnings) if "details" in args else notices.gathered(result)
    try:
        warnings += exports.write(result)
    finally:  # a failed export must not cost the result
        if "json" in args:
            print(json.dumps(result.to_dict(), allow_nan=False), flush=True)
        else:
            print(terminal.text(result, "details" in args), flush=True)
        for text in warnings:
            _say(f"warning: {terminal.printable(text)}")
