"""The commands, and how their arguments are read."""

from __future__ import annotations

import argparse
import re
from collections.abc import Sequence

from lyzflow import TYPE_CHECKING, __version__
from lyzflow._cli import flags

if TYPE_CHECKING:
    from typing import Any, NoReturn

_REPEATED = {"action": "append", "type": None}
_FLAG = re.compile(r"--[a-z].*|-[hco]|-[nj][\d,]*|-[co].*\.(toml|root)")


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        if re.search("[“”‘’]", message):
            message += ". A shell needs straight quotes"
        self.exit(2, f"{self.prog}: {message}. See {self.prog} --help.\n")


class _Help(argparse.HelpFormatter):
    """One line for most flags: a second spelling does not repeat what the flag takes."""

    def __init__(self, prog: str) -> None:
        super().__init__(prog, max_help_position=38, width=110)

    def _format_action_invocation(self, action: argparse.Action) -> str:
        if not action.option_strings:
            return super()._format_action_invocation(action)
        names = [*action.option_strings[:1], *(x for x in action.option_strings[1:] if x[1] == "-")]
        short = ", ".join(names if names[0][1] != "-" else names[-1:])
        return short if action.nargs == 0 else f"{short} {self._format_args(action, action.dest)}"


class _Once(argparse.Action):
    """A second cut must not silently replace the first."""

    def __call__(self, parser: Any, namespace: Any, values: Any, flag: str | None = None) -> None:
        if getattr(namespace, self.dest, None) is not None:
            join = ', joining the two with "and"' if self.dest.endswith("_cut") else ""
            parser.error(f"give {flag} once{join}")
        setattr(namespace, self.dest, values)


def _add(parser: Any, *groups: flags.Group) -> None:
    """Give a command all its groups at once. Those of one title are joined, and the rare last."""
    sections: dict[str, Any] = {}
    for group in sorted(groups, key=lambda group: group.title.startswith(flags.RARE)):
        if group.title not in sections:
            section = parser.add_argument_group(group.title, argument_default=argparse.SUPPRESS)
            sections[group.title] = section
        for names, takes, kind, text in group.flags:
            options: dict[str, Any] = {"action": _Once, "type": kind, "metavar": takes}
            if kind in (bool, list):
                options = {"action": "store_true"} if kind is bool else options | _REPEATED
            sections[group.title].add_argument(*names.split(), help=text, **options)


def as_meant(words: Sequence[str]) -> list[str]:
    """Mend the dashes that a word processor made, and bind a value such as -1<eta<1 to its flag."""
    every = (flag for group in flags.ALL for flag in group.flags)
    taking = {name: takes for names, takes, *_ in every for name in names.split()}
    mended: list[str] = []
    for word in words:
        name = word.lstrip("-−–—")
        if word != name and f"--{name.partition('=')[0]}" in taking and not word.startswith("-"):
            word = f"--{name}"
        elif re.fullmatch(r"[−–][\d.]+", word):
            word = f"-{name}"
        if mended and taking.get(mended[-1]) and word.startswith("-") and not _FLAG.fullmatch(word):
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
            formatter_class=_Help,
        )

    demo = command("demo", "see jets bias the usual methods, and not the zeros", "[-o DIR]")
    demo.add_argument(
        "-o", "--output", metavar="DIR", default="lyzflow-demo", help="(default: lyzflow-demo)"
    )

    simulate = command("simulate", "toy events with known flow", "OUT.root [options]")
    simulate.add_argument("output", metavar="OUT.root")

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

    convert = command("convert", "write text or Parquet files as ROOT", "FILE... -o OUT.root")
    convert.add_argument("files", nargs="+", metavar="FILE", help="a path, pattern or @list")
    convert.add_argument("-o", "--output", metavar="OUT.root", required=True)

    merge = command(
        "merge", "add states, or the parts of a calibration", "STATE.root... -o STATE.root"
    )
    merge.add_argument("files", nargs="+", metavar="STATE.root", help="a path, pattern or @list")
    merge.add_argument("-o", "--output", metavar="STATE.root", required=True)

    report = command(
        "report", "print or export the result of a state or a profile", "STATE.root [options]"
    )
    report.add_argument("file", metavar="STATE.root")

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

    running = flags.WORKERS, flags.ENGINE, flags.PLUGINS, flags.PROGRESS, flags.FORCE
    output, writing = (flags.OUTPUT, flags.EXPORTS), (flags.PROGRESS, flags.FORCE)
    objects = flags.SELECTION.only("--define"), flags.MEASURED.only("--bins")
    joining = flags.CHOICE, flags.JOINING, flags.OF_THE_RESULT, flags.OTHERS
    _add(demo, flags.FORCE)
    _add(simulate, flags.TOY, flags.TOY_DETAILS, flags.MINIMUM_BIAS, *writing)
    _add(run, *flags.SETTINGS, *output, *running)
    _add(calibrate, *flags.SETTINGS, *running)
    _add(profile, *objects, flags.CHOICE, *output, *running)
    _add(convert, flags.STATUSES, *writing)
    _add(merge, flags.PLUGINS, *writing)
    _add(report, *joining, *output, flags.PLUGINS, *writing)
    _add(tag, flags.CHOICE, *writing)
    return parser
