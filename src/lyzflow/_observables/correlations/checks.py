"""What the results of a correlation assume, and the doubts if that fails."""

from collections.abc import Callable, Iterator

import numpy as np

from lyzflow._checks import azimuths, distortions, event_shape, pile_up
from lyzflow._common.types import Array
from lyzflow._estimates.records import Estimate
from lyzflow._estimates.status import Doubt
from lyzflow._observables.correlations.in_class import InClass
from lyzflow._observables.correlations.sums import WHOLE
from lyzflow._observables.correlators.checks import of_the_events
from lyzflow._plan.terms import ALL


def of_any_value(pairs: InClass) -> list[Doubt | None]:
    """Mixing takes out all that is fixed in the laboratory, and so a generator's flow too."""
    evidence = pairs.evidence
    fixed_plane, selected = evidence.once(azimuths.fixed_plane), event_shape.doubt(evidence, [ALL])
    return [pairs.surfaces[WHOLE].mixing.doubt(), fixed_plane, selected]


def of_a_flow(pairs: InClass, flow: Estimate) -> list[Doubt | None]:
    value, error = np.array([[flow.value], [flow.error]], np.float64)
    shifts = list(pile_up.of_a_correlator(pairs.evidence, value / 2, 2))
    shifted = distortions.doubts(shifts, value, error, errors=distortions.INTEGRATED)
    return [*of_any_value(pairs), of_the_events(pairs.evidence), *(each for _, each in shifted)]


def of_moving_holes(
    pairs: InClass, kind: str, square: Array, without: Callable[[int], Array]
) -> Iterator[Doubt]:
    """`without` gives V_nΔ without the false pairs of one cause, by its place among the causes."""
    holes = enumerate(pairs.surfaces[kind].holes)
    shifts = [each.distortion(square[0] - without(cause)[0]) for cause, each in holes]
    error = pairs.jackknife.error(square)
    for _, doubt in distortions.doubts(shifts, square[0], error, 2, distortions.INTEGRATED):
        yield Doubt(doubt.flag, f"for V_nΔ, {doubt.text}")
