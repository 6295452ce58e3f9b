"""Put the corrections together, and write the file."""

import gzip
import json
import os
from collections.abc import Iterator
from typing import Any

from lyzflow import __version__
from lyzflow._calibration import Corrections
from lyzflow._common.errors import InputError
from lyzflow._common.output import Destination
from lyzflow._common.text import in_a_row
from lyzflow._estimates.details import definitions_of
from lyzflow._estimates.records import MARGINAL, Summary
from lyzflow._observables.zeros.event_weights import WEIGHTS, zeros_behind
from lyzflow._reading.kinds import CORRECTIONS_MARK
from lyzflow._reporting import words
from lyzflow._results.correction_set import acceptance, columns, weights
from lyzflow._results.correction_set.recipe import Recipe
from lyzflow._results.planes import zero_planes_of
from lyzflow._settings.config import Config
from lyzflow._settings.map_sources import abbreviated

MOST_CELLS = 10**6  # they take about 130 MB of JSON


def check_settings(config: Config) -> None:
    if not {*WEIGHTS} & {*config.methods}:
        raise InputError("the correctionlib file holds the weights of lyz. Add that to methods.")
    if config.random_plane:
        raise InputError(
            "under random-plane, the weights are those of turned events, which no other program "
            "has. Use lyzflow tag, which turns them back."
        )


def write(result: Summary, calibration: Corrections, destination: Destination) -> list[str]:
    """Return the warnings."""
    analysis = calibration.analysis
    check_settings(analysis.settings)
    if not any(entry.events for entry in result.classes):
        raise InputError(
            "the event weights come from the zeros, and there are no events here to give those. "
            "Use the state of lyzflow run, and not its calibration."
        )
    planes = zero_planes_of(result, calibration, WEIGHTS[0])
    method = zeros_behind(analysis, WEIGHTS[0], result.classes[0].methods)
    statuses = [entry.methods[method].status for entry in result.classes]
    of_acceptance, left_out = _of_acceptance(calibration)
    corrections = [
        *weights.corrections(planes, statuses),
        *columns.corrections(calibration),
        *of_acceptance,
    ]
    notes = [*_of_the_classes(result, [zeros is not None for zeros in planes.zeros], statuses)]
    if left_out:
        notes.append(
            f"the acceptance correction of {in_a_row(left_out)} is too large for the file, and is "
            "left out. Q and the weights are whole."
        )
    steps = Recipe(analysis, corrections).steps()
    lines = [
        f"{CORRECTIONS_MARK} {__version__}, for {words.analysis_name(result)}.",
        *(f"{k}. {step}" for k, step in enumerate(steps, 1)),
        *(f"Note: {text}" for text in notes),
        *(f"The column {k} was {' or '.join(v)}." for k, v in definitions_of(result).items()),
    ]
    description = abbreviated("\n".join(lines))
    whole = {"schema_version": 2, "description": description, "corrections": corrections}
    data = json.dumps(whole, separators=(",", ":"), allow_nan=False).encode()
    is_zipped = os.fspath(destination.path).endswith(".gz")
    destination.write(gzip.compress(data, 6, mtime=0) if is_zipped else data)
    return [f"{destination.path}: {text}" for text in notes]


def _of_acceptance(calibration: Corrections) -> tuple[list[dict[str, Any]], list[str]]:
    """Return those that there is room for, and the names of the others. Q needs all of its own."""
    corrections, left_out, room = list[dict[str, Any]](), list[str](), MOST_CELLS
    for part in sorted(acceptance.parts(calibration), key=lambda part: not part.is_for_q):
        if part.cells <= room:
            corrections += part.make()
            room -= part.cells
        elif part.is_for_q:
            raise InputError(
                f"the acceptance correction of Q has over {MOST_CELLS:,} cells, too many for a "
                "correctionlib file. Use fewer bins of acceptance-by, or wider classes for "
                "acceptance under [restrict]; or use lyzflow tag."
            )
        else:
            left_out.append(part.name)
    return corrections, left_out


def _of_the_classes(result: Summary, has_zero: list[bool], statuses: list[str]) -> Iterator[str]:
    names = [words.intervals(entry.where) for entry in result.classes]
    if lacking := [name for name, has in zip(names, has_zero, strict=True) if not has]:
        yield f"there is no zero, and the weight is 0, for {'; '.join(lacking)}."
    triples = zip(names, has_zero, statuses, strict=True)
    if marginal := [name for name, has, status in triples if has and status == MARGINAL]:
        yield f"the zero is marginal for {'; '.join(marginal)}."
