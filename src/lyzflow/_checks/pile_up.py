"""The assumption that an event is one collision."""

from collections.abc import Iterator, Mapping

import numpy as np

from lyzflow._checks.distortions import Distortion
from lyzflow._checks.evidence import Evidence, Subject
from lyzflow._checks.outliers import Outliers
from lyzflow._common.types import Array
from lyzflow._plan import Analysis

# A value moves by about this part of the outliers' share of its tuples. Two planes give them half
# the correlation of pairs, and the second collision may have another flow. The zeros feel them
# most, since they have the least noise. The factors are from toys.
_OF_PAIRS, _OF_MORE, _OF_ZEROS = 0.3, 0.4, 1.0
_CAUSE = "some events have far more tracks than the rest of their class, as pile-up gives them"
_DEGREE = 2  # of the logarithm of the limit, as a polynomial in the classes' column
_CLOSE = 0.1  # in that logarithm: the polynomial may lie so far below a class's own limit


def pile_up(subject: Subject) -> Iterator[Distortion]:
    by_tuples = subject.method.startswith("qc")  # the other methods count each event's tracks
    order = subject.order if by_tuples else 1
    factor = _OF_ZEROS if subject.zeros else _OF_MORE if order > 2 else _OF_PAIRS
    yield from of_tuples(subject.evidence, subject.value * factor, order)


def of_tuples(evidence: Evidence, value: Array, order: int) -> Iterator[Distortion]:
    """Yield the part of a value that the outliers make, among tuples of so many tracks."""
    narrow = [each for each in evidence.parts or [evidence] if each.sample.events]
    if any(each.outliers.events for each in narrow):
        tracks = [each.sample.tracks for each in narrow]
        share = np.average([each.outliers.share(order) for each in narrow], weights=tracks)
        remedy = f"Cut on the multiplicity{_against(evidence.analysis)}, as the warning says"
        yield Distortion("pile_up", value * share, _CAUSE, remedy, bound=True)


def _against(analysis: Analysis) -> str:
    return f" against {analysis.class_axis.name}" if analysis.class_axis else ""


def warning(run: Analysis, classes: Mapping[int, Outliers]) -> Iterator[str]:
    """Give one cut for all classes, whose outliers are given by their number."""
    if not (count := sum(each.events for each in classes.values())):
        return
    limits = np.full(run.class_count, np.inf)
    limits[list(classes)] = [each.limit for each in classes.values()]
    cut = _cut(run, limits)
    yield (
        f"{count:,} events have far more tracks than the rest of their class, as pile-up gives "
        f"them, and count heavily in the cumulants. Cut on the multiplicity{_against(run)}: add "
        f'"{cut}" to the event cut. With other cuts on the tracks, the limits change.'
    )


def _cut(run: Analysis, limits: Array) -> str:
    """Return a smooth limit if one fits all classes, and otherwise one for each."""
    known, axis = np.isfinite(limits), run.class_axis
    if axis is None or np.ptp(limits[known]) == 0:
        return f"multiplicity < {limits[known][0]:.0f}"
    edges, column = np.array(axis.edges), f"({axis.name})"
    column = axis.name if axis.name.isidentifier() else column
    middles, logarithms = ((edges[1:] + edges[:-1]) / 2)[known], np.log(limits[known])
    if known.sum() > 2 * _DEGREE and np.isfinite(middles).all():
        fit = np.polynomial.Polynomial.fit(middles, logarithms, _DEGREE)
        if abs(fit(middles) - logarithms).max() < _CLOSE:
            a, b, c = fit.convert().coef
            return f"multiplicity < exp({a:.5g} {b:+.5g} * {column} {c:+.5g} * {column}^2)"
    each = zip(edges[:-1][known], edges[1:][known], limits[known], strict=True)
    terms = (f"({a:g} <= {column} < {b:g} and multiplicity >= {m:.0f})" for a, b, m in each)
    return f"not ({' or '.join(terms)})"
