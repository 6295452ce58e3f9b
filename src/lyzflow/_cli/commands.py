"""What each command does: read the arguments, call the library, print."""

import json
import sys
from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import lyzflow
from lyzflow._cli.settings import gather
from lyzflow._errors import InputError, UnreadableFileError, import_extra
from lyzflow._estimates import Summary
from lyzflow._output import check_writable, make_folder, refuse_overwriting
from lyzflow._progress import progress_bar
from lyzflow._reading.files import expand_files, open_root
from lyzflow._reading.trees import TreeTable, tree_paths
from lyzflow._reporting import table

_CONNECT_SECONDS = 10
_DEMO_EVENTS: dict[str, Any] = {
    "events": 12_000,
    "multiplicity": 300,
    "flow": {2: 0.08},
    "split": 0.5,
    "seed": 4,
}


def demo(args: Namespace) -> None:
    folder = make_folder(args.output)
    events, state, page = folder / "events.root", folder / "state.root", folder / "report.html"
    _say(
        "Simulating 12,000 events with v2 = 0.08. Half of the tracks are written twice: nonflow "
        "that raises qc2,\nbut not lyz or qc4. The first run also compiles the kernels.\n"
    )
    lyzflow.simulate(events, progress=_progress(args), **_DEMO_EVENTS)
    config = lyzflow.Config(bins={"pt": "0,0.25,0.5,0.75,1,1.25,1.5,2,2.5,3.5"})
    sums = lyzflow.analyze(events, config, progress=_progress(args))
    sums.save(state)
    _show(sums.result(), Namespace(html=page, plots=folder / "plots"))
    _say(f"\nOpen {page} in a browser. The events, the state and the plots are beside it.")


def simulate(args: Namespace) -> None:
    options = {k: v for k, v in vars(args).items() if k not in ("command", "output", "progress")}
    flow = {2: 0.0625} | {n: options.pop(f"v{n}") for n in range(1, 7) if f"v{n}" in options}
    if text := options.get("multiplicity"):
        low, _, high = text.partition(":")
        if not (low.isdecimal() and (high or low).isdecimal()):
            raise InputError(f'multiplicity must be a whole number, or LOW:HIGH, not "{text}".')
        options["multiplicity"] = (int(low), int(high or low))
    _check_outputs(args, [], own="from_jet")
    lyzflow.simulate(args.output, flow=flow, progress=_progress(args), **options)
    _say(f"Wrote the tree events to {args.output}.")


def inspect(args: Namespace) -> None:
    from lyzflow._reading.survey import survey

    for line in survey(args.file, args.branches):
        print("\n".join(map(table.printable, line.split("\n"))))


def run(args: Namespace) -> None:
    calibration = lyzflow.load(args.calibration) if args.calibration else None
    config = gather(args, calibration.config if calibration else None)
    files = expand_files(args.files)
    _check_outputs(args, [*files, args.config, args.calibration])
    if args.resume and not args.output:
        raise InputError("--resume needs -o, beside which the checkpoint is kept.")
    is_file = args.output and (Path(args.output).is_file() or not Path(args.output).exists())
    checkpoint = Path(f"{args.output}.checkpoint") if is_file else None
    if checkpoint and checkpoint.exists() != args.resume:
        _say(
            "No checkpoint yet: starting."
            if args.resume
            else f"Starting again; --resume would go on from {checkpoint}."
        )
    with _engine(args) as engine:
        state = lyzflow.analyze(
            files,
            config,
            calibration=calibration,
            checkpoint=checkpoint,
            resume=args.resume,
            **engine,
        )
    if args.output:
        state.save(args.output)
    if checkpoint:
        checkpoint.unlink(missing_ok=True)
    _show(state.result(), args)


def calibrate(args: Namespace) -> None:
    config, files = gather(args, None), expand_files(args.files)
    _check_outputs(args, [*files, args.config])
    with _engine(args) as engine:
        lyzflow.calibrate(files, config, **engine).save(args.output)
    _say(f"Wrote {args.output}. Give it to each job with --calibration.")


def merge(args: Namespace) -> None:
    from lyzflow._state import loading

    files = expand_files(args.files)
    _check_outputs(args, [])
    with progress_bar(_progress(args), "merging", len(files), "states") as bar:
        total = loading.merge(files, bar.update)
    total.save(args.output)
    events = total._provenance.cut_flow["events", "used"]
    _say(f"Merged {len(files):,} states with {events:,} events into {args.output}.")


def report(args: Namespace) -> None:
    _check_outputs(args, [args.file])
    _show(lyzflow.load(args.file).result(), args)


def tag(args: Namespace) -> None:
    _check_outputs(args, [args.file, args.calibration], own="lyz_valid")
    result = lyzflow.load(args.calibration).result()
    valid, events = lyzflow.tag(
        args.file, result, args.output, sign=args.sign, method=args.method, progress=_progress(args)
    )
    rest = " The others were cut, or their class has no zero." if valid < events else ""
    _say(f"Wrote the tree lyz to {args.output}: {valid:,} of {events:,} events have a plane.{rest}")


def _say(text: str) -> None:
    print(text, file=sys.stderr)


def _progress(args: Namespace) -> bool:
    return "progress" in args or sys.stderr.isatty()


def _check_outputs(args: Namespace, inputs: Sequence[str | None], own: str = "") -> None:
    outputs = [
        path for key in ("output", "csv", "html", "root") if (path := getattr(args, key, None))
    ]
    for path in outputs:
        check_writable(path)
        refuse_overwriting(path, filter(None, inputs))
        _spare_events(path, own)
    if len({Path(path).resolve() for path in outputs}) < len(outputs):
        raise InputError("two outputs have the same name. Give each its own.")
    if "hepdata" in args:
        import_extra("hepdata_lib", "hepdata")


def _spare_events(path: str, own: str) -> None:
    """Refuse to replace trees, as `-o data/*.root` would, but for those with the branch `own`."""
    if not Path(path).is_file():
        return
    with suppress(UnreadableFileError), open_root(path) as directory:
        if any(own not in TreeTable(directory, name).columns for name in tree_paths(directory)):
            raise InputError(
                f"{path}: the output would replace the events there. Choose another name."
            )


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


def _show(result: "lyzflow.Result", args: Namespace) -> None:
    try:
        _export(result, args)
    finally:  # a failed export must not cost the result
        print(
            json.dumps(result.to_dict(), allow_nan=False) if "json" in args else table.text(result),
            flush=True,
        )
        for text in result.warnings:
            _say(f"warning: {table.printable(text)}")


def _export(result: Summary, args: Namespace) -> None:
    if "csv" in args:
        from lyzflow._reporting.rows import write_csv

        write_csv(result, args.csv)
    if "root" in args:
        from lyzflow._reporting.root_export import write_root

        write_root(result, args.root)
    if "html" in args or "plots" in args:
        from lyzflow._reporting import figures

        if "html" in args:
            figures.write_report(result, args.html)
        if "plots" in args:
            figures.write_plots(result, args.plots)
    if "hepdata" in args:
        from lyzflow._reporting.hepdata import write_hepdata

        if not write_hepdata(result, args.hepdata):
            _say("warning: every value is undetermined, so nothing was written for HEPData.")
