"""The commands and their flags. A flag that is left out takes the library's default."""

from __future__ import annotations

import argparse
import re
from collections.abc import Sequence

from lyzflow import TYPE_CHECKING, __version__

if TYPE_CHECKING:
    from typing import Any, NoReturn

# Flag, what it takes, its type, and its help.
_OF_THE_RESULT: tuple[tuple[str, str | None, Any, str], ...] = (
    ("--derived", "NAME=EXPR", list, 'such as "ratio=v2.qc4 / v2.qc2"; repeatable'),
    (
        "--correlations --correlation",
        "NAME.KEY=VALUE",
        list,
        "pairs in Δη and Δφ, such as ridge.gap=2; repeatable",
    ),
    (
        "--distribution-model",
        "elliptic-power|bessel-gaussian",
        str,
        "what the method distribution fits (default: elliptic-power)",
    ),
)
_SETTINGS: tuple[tuple[str, str | None, Any, str], ...] = (
    ("--tree", "PATH", str, "TTree or RNTuple, or a pattern such as DF_*/O2track"),
    ("--preset", "NAME", str, "a known format (default: recognised from the file)"),
    ("--collection", "NAME", str, "the tracks, by the start of their branches' names"),
    ("--define", "NAME=EXPR", list, "a named column, such as phi, pt or eta; repeatable"),
    ("--maps --map", "NAME=FILE:HIST", list, "a look-up NAME(x, y), from ROOT or JSON; repeatable"),
    ("--centrality", "EXPR", str, "makes the column centrality, the percentile of this"),
    ("--group-by", "EXPR", str, "for one row per track: the event it belongs to"),
    ("--scattered", None, bool, "rows with one number are one event, even if far apart"),
    ("--blocks", None, bool, "each block of rows is an event, even if its number comes back"),
    ("--event-cut", "EXPR", str, "the events that enter"),
    ("--track-cut", "EXPR", str, "the tracks that enter"),
    ("--reference", "EXPR", str, "the tracks that build Q (default: all)"),
    ("--weight", "EXPR", str, 'w in Q, such as "min(pt, 2)" (default: 1)'),
    ("--track-weight", "EXPR", str, "an efficiency correction"),
    ("--signed-weights", None, bool, "subtract tracks whose track-weight is negative, as sWeights"),
    ("--event-weight", "EXPR", str, "a generator or trigger weight"),
    ("--normalize", "sum|none|EXPR", str, "what Q is divided by (default: the sum of |w|)"),
    ("--scale", "X", float, "shifts the lattice of r, if a result asks for it"),
    ("--equal-events", None, bool, "weight the events alike, as the paper does"),
    ("-n --harmonic", "N[,N...]", str, "one or several (default: 2)"),
    ("--angles", "P", int, "the number of angles (default: 5)"),
    ("--classes", "NAME=EDGES", list, "event classes, such as cent=0,10,30; repeatable"),
    ("--bins", "NAME=EDGES", list, "differential flow, such as pt=0:4:20; repeatable"),
    (
        "--methods",
        "LIST",
        list,
        "of lyz, lyz-bessel, lyz-product, qc2, qc4, qc6, qc8, qc10, ep, sp, rp, distribution "
        "(default: lyz,qc2,qc4)",
    ),
    ("--eta-gap", "WIDTH", float, "a gap around eta = 0, for the cumulants and sp"),
    ("--acceptance", "none|recenter|weights", str, "correct an uneven acceptance (default: none)"),
    ("--acceptance-by", "NAME=EDGES", list, "correct in bins, such as eta=-1:1:4; repeatable"),
    ("--acceptance-run", "EXPR", str, "correct each run by itself"),
    ("--phi-weights", "FILE:HIST", str, "weights from a histogram in phi, or phi and eta"),
    ("--subevents --subevent", "NAME.KEY=VALUE", list, "such as left.select=eta<0; repeatable"),
    ("--plane", "SUBEVENT", str, "gives lyz, ep and sp their Q (default: the reference tracks)"),
    ("--resolution", "SUBEVENT[,SUBEVENT]", list, "two others, or one that equals the plane's"),
    ("--plane-shift", "TERMS", int, "flatten that plane for ep, with so many Fourier terms"),
    ("--correlators --correlator", "NAME=SPEC", list, 'such as "sc32=sc(3, 2)"; repeatable'),
    ("--observables --observable", "NAME=CLASS", list, "one of a plugin's; repeatable"),
    ("--random-plane", None, bool, "turn each event by its own pseudo-random angle"),
    ("--true-plane", "EXPR", str, "the generator's plane, for the method rp"),
    ("--monitor", "EXPR", list, "a further column for the quality plots; repeatable"),
    ("--subsamples", "K", int, "for the resampling errors (default: 20)"),
    (
        "--variations --vary",
        "NAME.SETTING=VALUE",
        list,
        "a setting, or the source, of a variation; repeatable",
    ),
    ("--restrict", "NAME.KEY=VALUE", list, "keep less, as by lyz.harmonic=2; repeatable"),
    (
        "--percentiles --percentile",
        "NAME.KEY=VALUE",
        list,
        'such as "q2.of=reduced_q(v0c, 2)"; repeatable',
    ),
    *_OF_THE_RESULT,
)
_OBJECTS = tuple(flag for flag in _SETTINGS if flag[0] in ("--bins", "--define"))
_CHOICE = (
    ("-n --harmonic", "N", int, "take this one alone"),
    ("--variation", "NAME", str, "take this one in place of the nominal settings"),
    ("--classes", "NAME=EDGES", list, "join the classes between these edges of the run"),
)
_JOINING = (
    ("--fit", "NAME.KEY=VALUE", list, "change the fit of the bins NAME; repeatable"),
    ("--bins", "NAME=EDGES", list, "join the bins of an axis, or of MEASUREMENT.AXIS; repeatable"),
    (
        "--combine",
        "average|pool",
        str,
        "average over the joined classes, or add their sums (default: average)",
    ),
)
_OTHERS = (
    ("--with", "NAME=STATE.root", list, "another state, for --derived; repeatable"),
    ("--template", "STATE.root", str, "another state, that gives the correlations their template"),
)
_TOY = (
    ("--minimum-bias", None, bool, "all centralities, with species, decays and forward detectors"),
    ("--events", "N", int, "(default: 10000)"),
    ("--multiplicity", "M|LOW:HIGH", str, "tracks in an event (default: 500)"),
    *(
        (f"--v{n}", "V", float, f"mean v{n} (default: {0.0625 if n == 2 else 0})")
        for n in range(1, 7)
    ),
    ("--saturation", "PT", float, "v_n rises with pT up to here; 0 for flat (default: 2)"),
    ("--temperature", "T", float, "of the spectrum pT exp(-pT/T) (default: 0.35)"),
    ("--eta-max", "ETA", float, "(default: 0.8)"),
    ("--flow-fluctuation", "SIGMA", float, "relative spread of the flow between events"),
    ("--split", "P", float, "the chance that a track is written twice"),
    ("--jets", "MEAN", float, "clusters without flow in an event"),
    ("--jet-size", "N", int, "tracks in a cluster (default: 10)"),
    ("--jet-pt", "PT", float, "their least pT (default: 3)"),
    ("--dijets", "SHARE", float, "tracks in back-to-back jets, over the others (default: 0)"),
    ("--dead-sector", "DEGREES", float, "the width of a hole in phi"),
    ("--pt-spread", "SIGMA", float, "minimum bias: of the scale of pT between events"),
    ("--pt-correlation", "RHO", float, "minimum bias: of that scale with v2 squared"),
    ("--twist", "SIGMA", float, "minimum bias: the spread of the slope of Psi_2 along eta"),
    ("--v1-slope", "SLOPE", float, "minimum bias: dv1/deta"),
    ("--charge-separation", "A1", float, "minimum bias: across the reaction plane"),
    ("--polarisation", "P", float, "minimum bias: adds Lambdas with this <sin(psi - phistar)>"),
    ("--seed", "N", int, "(default: a new one each time)"),
    ("--compression", "zlib|zstd|lz4", str, "(default: zlib)"),
)
_ENGINE = (
    ("-j --workers", "N", int, "processes to use (default: 1)"),
    ("--scheduler", "ADDRESS", str, "run on this Dask scheduler"),
    ("--chunk-size", "N", int, "entries to read at a time (default: by their size)"),
    ("--skip-bad-files", None, bool, "go on past unreadable files, and list them"),
)
_EXPORTS = (
    ("--json", None, bool, "print JSON in place of the table"),
    ("--details", None, bool, "print every class's reasons and bins, however long that is"),
    ("--csv", "FILE", str, "write every value as a row"),
    ("--html", "FILE", str, "write a self-contained report"),
    ("--plots", "DIR", str, "write the figures as PNG and PDF"),
    ("--qa", "DIR", str, "write the figures of the input and the calibration"),
    ("--root", "FILE", str, "write the values as ROOT histograms"),
    ("--hepdata", "DIR", str, "write a HEPData submission"),
    ("--correctionlib", "FILE.json", str, "write the event weights for other programs"),
)
_STATUSES = (("--statuses", "N[,N...]", str, "those of HepMC's particles to keep (default: 1)"),)
_PLUGINS = (("--plugin", "FILE.py", list, "a file that defines observables; repeatable"),)
_PROGRESS = (("--progress", None, bool, "show progress even where the output is no terminal"),)
_FORCE = (("--force", None, bool, "replace files that are not lyzflow's own earlier output"),)
_GROUPS = (
    _SETTINGS,
    _CHOICE,
    _JOINING,
    _OTHERS,
    _TOY,
    _ENGINE,
    _EXPORTS,
    _PLUGINS,
    _PROGRESS,
    _FORCE,
)
_FLAG = re.compile(r"--[a-z].*|-[hco]|-[nj][\d,]*|-[co].*\.(toml|root)")


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        if re.search("[“”‘’]", message):
            message += ". A shell needs straight quotes"
        self.exit(2, f"{self.prog}: {message}. See {self.prog} --help.\n")


class _Once(argparse.Action):
    """A second cut must not silently replace the first."""

    def __call__(self, parser: Any, namespace: Any, values: Any, flag: str | None = None) -> None:
        if getattr(namespace, self.dest, None) is not None:
            join = ', joining the two with "and"' if self.dest.endswith("_cut") else ""
            parser.error(f"give {flag} once{join}")
        setattr(namespace, self.dest, values)


def _add(parser: Any, title: str, flags: tuple[tuple[str, str | None, Any, str], ...]) -> None:
    group = parser.add_argument_group(title, argument_default=argparse.SUPPRESS)
    for names, takes, kind, text in flags:
        if kind is bool:
            group.add_argument(*names.split(), action="store_true", help=text)
        elif kind is list:
            group.add_argument(*names.split(), action="append", metavar=takes, help=text)
        else:
            group.add_argument(*names.split(), action=_Once, type=kind, metavar=takes, help=text)


def as_meant(words: Sequence[str]) -> list[str]:
    """Mend the dashes that a word processor made, and bind a value such as -1<eta<1 to its flag."""
    flags = {
        name: takes for group in _GROUPS for names, takes, *_ in group for name in names.split()
    }
    mended: list[str] = []
    for word in words:
        name = word.lstrip("-−–—")
        if word != name and f"--{name.partition('=')[0]}" in flags and not word.startswith("-"):
            word = f"--{name}"
        elif re.fullmatch(r"[−–][\d.]+", word):
            word = f"-{name}"
        if mended and flags.get(mended[-1]) and word.startswith("-") and not _FLAG.fullmatch(word):
            mended[-1] += f"={word}"
        else:
            mended.append(word)
    return mended


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="lyzflow",
        description="Anisotropic flow by Lee-Yang zeros, in one pass over ROOT files.",
        epilog="Start with: lyzflow demo. For your own data: lyzflow inspect FILE.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"lyzflow {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, text: str, usage: str) -> Any:
        return commands.add_parser(
            name,
            help=text,
            description=text,
            usage=f"lyzflow {name} {usage}",
            prog=f"lyzflow {name}",
            allow_abbrev=False,
        )

    demo = command(
        "demo", "from minimum-bias events to centrality curves, with a report", "[-o DIR]"
    )
    demo.add_argument(
        "-o", "--output", metavar="DIR", default="lyzflow-demo", help="(default: lyzflow-demo)"
    )

    simulate = command("simulate", "toy events with known flow", "OUT.root [options]")
    simulate.add_argument("output", metavar="OUT.root")
    _add(simulate, "the events", (*_TOY, *_PROGRESS))

    inspect = command("inspect", "trees, track collections, and a run command that works", "FILE")
    inspect.add_argument("file", metavar="FILE")
    inspect.add_argument("--branches", action="store_true", help="list every branch")

    run = command(
        "run",
        "measure the flow in ROOT, Parquet or text files",
        "FILE... [settings] [-o STATE.root]",
    )
    calibrate = command(
        "calibrate",
        "measure centrality and acceptance once, for many jobs",
        "FILE... [settings] -o CALIBRATION.root",
    )
    profile = command(
        "profile",
        "set objects or pairs against the planes of an earlier run",
        "FILE... --calibration STATE.root -c OBJECTS.toml [-o PROFILE.root]",
    )
    for reader in (run, calibrate, profile):
        reader.add_argument(
            "files", nargs="+", metavar="FILE", help="a path, pattern, URL or @list"
        )
        reader.add_argument(
            "-c", "--config", metavar="TOML", action=_Once, help="settings from a file; flags win"
        )
        reader.add_argument(
            "-o",
            "--output",
            metavar="PROFILE.root" if reader is profile else "STATE.root",
            action=_Once,
            required=reader is calibrate,
            help="save the state",
        )
        _add(reader, "settings", _OBJECTS if reader is profile else _SETTINGS)
        _add(reader, "running", (*_ENGINE, *_PROGRESS))
    calibrate.add_argument(
        "--step", action="store_true", help="make only the next pass, as a part for merge"
    )
    calibrate.add_argument(
        "--calibration", metavar="SO_FAR.root", help="go on from it, and take its settings"
    )
    run.add_argument(
        "--dry-run",
        action="store_true",
        help="only check the files, and print the passes and sizes",
    )
    run.add_argument(
        "--calibration", metavar="STATE.root", help="take its calibration and settings"
    )
    for reader in (run, profile):
        reader.add_argument(
            "--resume", action="store_true", help="go on from the checkpoint beside -o"
        )
        _add(reader, "output", _EXPORTS)

    convert = command("convert", "write text or Parquet files as ROOT", "FILE... -o OUT.root")
    convert.add_argument("files", nargs="+", metavar="FILE", help="a path, pattern or @list")
    convert.add_argument("-o", "--output", metavar="OUT.root", required=True)
    _add(convert, "particles", _STATUSES)
    _add(convert, "running", _PROGRESS)

    merge = command(
        "merge", "add states, or the parts of a calibration", "STATE.root... -o STATE.root"
    )
    merge.add_argument("files", nargs="+", metavar="STATE.root", help="a path, pattern or @list")
    merge.add_argument("-o", "--output", metavar="STATE.root", required=True)
    _add(merge, "running", _PROGRESS)

    report = command(
        "report", "print or export the result of a state or a profile", "STATE.root [options]"
    )
    report.add_argument("file", metavar="STATE.root")
    _add(report, "what to report", (*_CHOICE, *_JOINING, *_OF_THE_RESULT, *_OTHERS))
    _add(report, "output", (*_EXPORTS, *_PROGRESS))
    for reader in (run, calibrate, profile, merge, report):
        _add(reader, "your own observables", _PLUGINS)

    tag = command(
        "tag",
        "write each event's weight and plane as a friend tree",
        "FILE --calibration STATE.root -o FRIEND.root",
    )
    tag.add_argument("file", metavar="FILE")
    tag.add_argument("-o", "--output", metavar="FRIEND.root", required=True)
    tag.add_argument(
        "--sign",
        choices=("positive", "nearest"),
        default="positive",
        help="of W_R: nearest puts the plane nearest to the standard one",
    )
    for user in (tag, profile):
        user.add_argument(
            "--calibration", metavar="STATE.root", required=True, help="the state of a run"
        )
        _add(user, "whose planes", _CHOICE)
    tag.add_argument(
        "--method",
        choices=("lyz", "lyz-bessel", "ep", "sp"),
        help="whose plane and weight (default: the first of these that was run)",
    )
    profile.add_argument(
        "--method",
        choices=("lyz", "lyz-bessel"),
        default="lyz",
        help="lyz-bessel gives the simplified weight J1(rQ)/C",
    )
    _add(tag, "running", _PROGRESS)
    for writer in (demo, simulate, run, calibrate, profile, convert, merge, report, tag):
        _add(writer, "existing files", _FORCE)
    return parser
