"""The kinds of file that lyzflow writes, and what tells each from anybody else's."""

import json
import re
import zlib
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from lyzflow._common.errors import UnreadableFileError
from lyzflow._common.output import Kind, head
from lyzflow._common.paths import local
from lyzflow._reading.files import damage, is_url, open_root
from lyzflow._settings.values import METHOD_NAMES

CONVERTED_TITLE = "converted by lyzflow"
FIGURE_MARK = "lyzflow figure"
DIAGNOSTICS = "diagnostics"  # their folder, within that of the figures
CORRECTIONS_MARK = "Lee-Yang-zeros event weights by lyzflow"
# The size in pixels or points, which with matplotlib's name is all that marks those of release 1.
_UNMARKED_FIGURE = re.compile(rb"IHDR\0\0\x03\xc0\0\0\x02\xd0|/MediaBox \[ 0 0 460\.8 345\.6 \]")
_TITLE = re.compile(b"<title>lyzflow: (v|calibration)")
_TABLE = re.compile(
    r"(lyzflow_parts|v\d+_\d+|sample|q_length|azimuth|lyz|qc\d+|sp|ep|rp|distribution|check|plane"
    r"|correlators?|observable|correlation|mixing|profile)(_\w+)?"
)


def _contents(path: Path) -> dict[str, str]:
    with open_root(str(path)) as directory, damage(str(path), "its list of contents"):
        contents = dict(directory.classnames(recursive=True, cycle=False))
    if not contents:  # so it reads if its end is overwritten with zeros
        raise UnreadableFileError(f"{path}: the file is damaged, or holds nothing. Delete it.")
    return contents


def _is_state(table: str, path: Path) -> bool:
    """Whether it has the table that marks this kind of state, and nothing that a user added."""
    contents = _contents(path)
    is_empty = table == "sample" and all(name.startswith("lyzflow_") for name in contents)
    return (
        "lyzflow_parts" in contents
        and (bool({table, f"{table}_events"} & contents.keys()) or is_empty)
        and all(
            kind == "TObjString"
            if name.startswith(("lyzflow_header_", "lyzflow_calibration_"))
            else kind == "TH2D" and _TABLE.fullmatch(name)
            for name, kind in contents.items()
        )
    )


def _headers(path: Path) -> list[dict[str, Any]]:
    """Return those of a state or a calibration, and none of any other file."""
    if not _is_state("sample", path):
        return []
    with open_root(str(path)) as directory, damage(str(path), "its header"):
        names = directory.keys(filter_name="lyzflow_header_*")
        return [json.loads(str(directory[name])) for name in names]


def has_sums(path: str) -> bool:
    """Whether it is a state, a profile, a calibration or a part of one."""
    if is_url(path) or not local(path).is_file() or head(local(path), 4) != b"root":
        return False
    with open_root(path) as directory:
        return "lyzflow_parts" in directory


def _is_flow_state(path: Path) -> bool:
    """A calibration counts too, since a checkpoint begins as one."""
    headers = _headers(path)
    return bool(headers) and all(header["kind"] != "step" for header in headers)


def _is_calibration(path: Path) -> bool:
    headers = _headers(path)
    return bool(headers) and not any(header["provenance"]["cut_flow"] for header in headers)


def _is_part(path: Path) -> bool:
    return [(header["kind"], "merged" in header) for header in _headers(path)] == [("step", False)]


def _is_tree(name: str, branches: set[str], path: Path) -> bool:
    return _contents(path) == {name: "TTree"} and _has_branches(name, branches, path)


def _has_branches(name: str, branches: set[str], path: Path) -> bool:
    with open_root(str(path)) as directory, damage(str(path), "its tree"):
        return branches <= set(directory[name].keys())


def _is_toy(path: Path) -> bool:
    if _contents(path) == {"events": "TTree", "efficiency": "TH2D"}:
        return _has_branches("events", {"Track_mcShape", "K0_mcSignal", "mc_cent"}, path)
    return _is_tree("events", {"from_jet", "psi", "ntracks"}, path)


def _is_converted(path: Path) -> bool:
    with open_root(str(path)) as directory, damage(str(path), "its tree"):
        only = _contents(path) == {"events": "TTree"}
        return only and directory["events"].title == CONVERTED_TITLE


def _is_export(path: Path) -> bool:
    contents = _contents(path)
    kinds = "correlators", "observables", "correlations", "derived"
    folders = {name.replace("-", "_") for name in (*METHOD_NAMES, *kinds)}
    histograms = {name for name, kind in contents.items() if kind != "TDirectory"}
    return bool(histograms) and all(
        name.partition("/")[0] in folders
        and (name.endswith(("_status", "_systematic")) or f"{name}_status" in histograms)
        for name in histograms
    )


def _is_figure(path: Path) -> bool:
    data = head(path, 2**24)
    return FIGURE_MARK.encode() in data or (
        b"Matplotlib" in data and bool(_UNMARKED_FIGURE.search(data))
    )


def _is_correction_set(path: Path) -> bool:
    start = head(path)
    with suppress(zlib.error):
        start = zlib.decompressobj(wbits=31).decompress(start)  # if it is gzipped
    return start.startswith(f'{{"schema_version":2,"description":"{CORRECTIONS_MARK}'.encode())


def _is_submission(path: Path) -> bool:
    """The files of a submission are known by its list of tables."""
    listing = head(path.with_name("submission.yaml"), 2**24)
    own = path.name.startswith("submission.") or f"data_file: {path.name}".encode() in listing
    return own and b"measured with lyzflow" in listing


STATE = Kind("a lyzflow state", _is_flow_state)
CALIBRATION = Kind("a lyzflow calibration", _is_calibration)
PART = Kind("one job's part of a calibration", _is_part)
PROFILE = Kind("a lyzflow profile", partial(_is_state, "profile"))
TOY = Kind("a lyzflow toy sample", _is_toy)
CONVERTED = Kind("a file that lyzflow converted", _is_converted)
FRIEND = Kind("a lyzflow friend tree", partial(_is_tree, "lyz", {"lyz_valid"}))
EXPORT = Kind("a lyzflow export", _is_export)
TABLE = Kind("a lyzflow table", lambda path: head(path).startswith(b"class_index,class_axis,"))
PAGE = Kind("a lyzflow report", lambda path: bool(_TITLE.search(head(path))))
FIGURE = Kind("a lyzflow figure", _is_figure)
SUBMISSION = Kind("part of a lyzflow submission", _is_submission)
CORRECTIONS = Kind("a lyzflow file for correctionlib", _is_correction_set)
DEMO_SETTINGS = Kind(
    "the demo's settings", lambda path: head(path).startswith(b"# The settings of lyzflow demo")
)
