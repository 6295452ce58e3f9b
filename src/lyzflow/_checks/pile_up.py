"""The assumption that an event is one collision."""

from collections.abc import Callable, Iterator, Mapping

import numpy as np

from lyzflow._checks.distortions import Distortion
from lyzflow._checks.evidence import Evidence, Subject
from lyzflow._checks.outliers import Outliers
from lyzflow._common.types import Array
from lyzflow._plan import Analysis
from lyzflow._settings.variations import NOMINAL

# The zeros feel the outliers so many times as much as a cumulant with the same event weights, since
# less noise damps their term in G. The factor is from toys.
_OF_ZEROS = 1.5
_CAUSE = "some events have far more tracks than the rest of their class, as pile-up gives them"
_DEGREE = 2  # of the logarithm of the limit, as a polynomial in the classes' column
_CLOSE = 0.1  # in that logarithm: the polynomial may lie so far below a class's own limit


def pile_up(subject: Subject, by_tuples: bool = False) -> Iterator[Distortion]:
    """Leave the outliers out of the cumulant that is most like the method, and see it move."""

    def share(outliers: Outliers) -> float:
        pairs = outliers.means("pairs", 2 if by_tuples else 1)
        if not (subject.uses_zeros or subject.order > 2):
            return float((pairs[0] - pairs[1]) / (2 * subject.flow**2))
        fourth_power = 2 * pairs**2 - outliers.means("quadruplets", 4 if by_tuples else 1)
        change = (fourth_power[0] - fourth_power[1]) / (4 * subject.flow**4)
        more = (
            _OF_ZEROS if subject.uses_zeros else outliers.share(subject.order) / outliers.share(4)
        )
        return float(change * more)

    yield from _averaged(subject.evidence, subject.value, share)


def of_a_correlator(evidence: Evidence, value: Array, order: int) -> Iterator[Distortion]:
    """The outliers may lack any correlation, or have twice as much."""
    yield from _averaged(evidence, value, lambda outliers: outliers.share(order))


def _averaged(
    evidence: Evidence, value: Array, share: Callable[[Outliers], float]
) -> Iterator[Distortion]:
    """Outliers are found in the narrow classes, if this one is made of such."""
    narrow = [each for each in evidence.narrow_classes or [evidence] if each.sample.events]
    if any(each.outliers.events for each in narrow):
        shares = [share(each.outliers) if each.outliers.events else 0 for each in narrow]
        mean = np.average(shares, weights=[each.sample.tracks for each in narrow])
        remedy = f"Cut on the multiplicity{_against(evidence.analysis)}, as the warning says"
        yield Distortion("pile_up", value * mean, _CAUSE, remedy, bound=True)


def _against(analysis: Analysis) -> str:
    return f" against {analysis.class_axis.name}" if analysis.class_axis else ""


def warning(run: Analysis, classes: Mapping[int, Outliers]) -> Iterator[str]:
    """Give one cut for all classes, whose outliers are given by their number."""
    if not (count := sum(each.events for each in classes.values())):
        return
    limits = np.full(run.class_count, np.inf)
    limits[list(classes)] = [each.limit for each in classes.values()]
    cut = _cut(run, limits)
    whose = "the" if run.variation == NOMINAL else "this variation's own"
    yield (
        f"{count:,} events have far more tracks than the rest of their class, as pile-up gives "
        f"them, and count heavily in the cumulants. Cut on the multiplicity{_against(run)}: add "
        f'"{cut}" to {whose} event cut. The limits hold only for these cuts on the tracks.'
    )


def _cut(run: Analysis, limits: Array) -> str:
    """Return a smooth limit if one fits all classes, and otherwise one for each."""
    if axis := run.class_axis:  # the loosest limit of each row serves all further axes
        limits = np.fmax.reduce(
            np.where(limits < np.inf, limits, np.nan).reshape(axis.size, -1), axis=1
        )
    has_limit = np.isfinite(limits)
    if axis is None or np.ptp(limits[has_limit]) == 0:
        return f"multiplicity < {limits[has_limit][0]:.0f}"
    edges, column = np.array(axis.edges), f"({axis.name})"
    column = axis.name if axis.name.isidentifier() else column
    middles = ((edges[1:] + edges[:-1]) / 2)[has_limit]
    logarithms = np.log(limits[has_limit])
    if has_limit.sum() > 2 * _DEGREE and np.isfinite(middles).all():
        fit = np.polynomial.Polynomial.fit(middles, logarithms, _DEGREE)
        if abs(fit(middles) - logarithms).max() < _CLOSE:
            a, b, c = fit.convert().coef
            return f"multiplicity < exp({a:.5g} {b:+.5g} * {column} {c:+.5g} * {column}^2)"
    by_class = zip(edges[:-1][has_limit], edges[1:][has_limit], limits[has_limit], strict=True)
    terms = (f"({a:g} <= {column} < {b:g} and multiplicity >= {m:.0f})" for a, b, m in by_class)
    return f"not ({' or '.join(terms)})"
