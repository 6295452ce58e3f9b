"""What is summed to test a named plane's subevents: their sine terms, and their acceptance."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from lyzflow._checks import offset_sums
from lyzflow._common.types import Array
from lyzflow._plan import Analysis
from lyzflow._plan.layout import Labels, Numbered, Table, fields
from lyzflow._plan.terms import Particle, Term, norm
from lyzflow._plugins.events import REFERENCE
from lyzflow._selection.selected import RUN_GROUPS
from lyzflow._settings.subevents import Subevent
from lyzflow._sums import BlockSums, Tables

LEAKING = (2, 3)  # the harmonics that are large enough to leak into another
_MOST_SLOPES = 4
_PRODUCT = fields("cos", "sin", "variance")
# The tracks with the plane's mirror image, with the plane, and with the next subevent.
_WITH_TRACKS = Labels("product", ("mirror", "plane", "other"))


def can_be_misaligned(analysis: Analysis) -> bool:
    """Tracks cannot be turned against each other."""
    return any(subevent.kind != "tracks" for subevent in analysis.planes)


def moments_of(analysis: Analysis, subevent: Subevent) -> list[int]:
    """Return the Fourier orders of a subevent's acceptance that let other harmonics leak in."""
    harmonic = subevent.harmonic or analysis.harmonic
    orders = {abs(harmonic + sign * m) for m in LEAKING if m != harmonic for sign in (1, -1)}
    return [] if subevent.kind == "vector" or harmonic == 2 else sorted(orders)


def moments(analysis: Analysis) -> list[tuple[str, int]]:
    """The term 0 tells whether channels have negative amplitudes."""
    subevents = dict.fromkeys([analysis.subevents[REFERENCE], *analysis.planes])
    leaking = [(subevent.name, k) for subevent in subevents for k in moments_of(analysis, subevent)]
    return leaking + [
        (subevent.name, 0) for subevent in analysis.planes[:1] if subevent.kind == "channels"
    ]


def terms(analysis: Analysis) -> list[Term]:
    return [each for name, k in moments(analysis) for each in ((Particle(name, k),), norm(1, name))]


def _v1_slopes(analysis: Analysis) -> int:
    """v1 cancels over the tracks of a symmetric collision, but its slope on an axis does not."""
    return _MOST_SLOPES if analysis.harmonic == 1 else 0


def tables(analysis: Analysis, method: str, pairs: int) -> list[Table]:
    runs, outputs = Numbered("run group", RUN_GROUPS), []
    if can_be_misaligned(analysis):
        vectors = Numbered("probe", 1 + _v1_slopes(analysis))
        outputs.append(
            Table(f"check_{method}_turns", (runs, vectors, _WITH_TRACKS, _PRODUCT), False)
        )
    if can_be_misaligned(analysis) and pairs:
        outputs.append(
            Table(f"check_{method}_pairs", (runs, Numbered("pair", pairs), _PRODUCT), False)
        )
    if labels := [f"{name}{{{k}}}" for name, k in moments(analysis)]:
        outputs.append(offset_sums.table(f"check_{method}_moments", labels))
    if labels and pairs:
        size = len(list(combinations(analysis.planes, 2)))
        outputs.append(
            Table(f"check_{method}_q", (Numbered("pair", size), fields("product", "weight")), False)
        )
    return outputs


def fill(
    sums: BlockSums, out: Tables, method: str, planes: Sequence[Array], pairs: Sequence[Array]
) -> None:
    """`planes` are the vector that the tracks are set against, and that of the next subevent."""
    analysis, g, classes = sums.analysis, sums.event_weight, sums.block.class_index
    runs = classes * RUN_GROUPS + sums.block.run_group
    weight = g * sums.weight_of()

    def add(name: str, products: Sequence[Array]) -> None:
        rows = ({"cos": z.real, "sin": z.imag, "variance": abs(z) ** 2 / 2} for z in products)
        out.add(f"check_{method}_{name}", runs, *rows)

    if can_be_misaligned(analysis):
        partners = planes[0], planes[0].conj(), planes[-1].conj()
        add("turns", [g * vector * other for vector in _test_vectors(sums) for other in partners])
    if can_be_misaligned(analysis) and pairs:
        add("pairs", [weight * product for product in pairs])
    if fourier_terms := moments(analysis):
        sizes = {name: sums.weight_of(name) for name, _ in fourier_terms}
        means = [
            sums.total((Particle(name, k),)) / np.where(sizes[name] > 0, sizes[name], 1) + 0j
            for name, k in fourier_terms
        ]
        offset_sums.fill(sums, out, f"check_{method}_moments", means)
    if fourier_terms and pairs:
        pairs_of_q = combinations(map(sums.q_of, analysis.planes), 2)
        rows = ({"product": weight * (a * b.conj()).real, "weight": weight} for a, b in pairs_of_q)
        out.add(f"check_{method}_q", classes, *rows)


def _test_vectors(sums: BlockSums) -> list[Array]:
    """Return Σ w z, and for v1 also sums of the bins, weighted from −1 to 1 along each axis."""
    vectors = [sums.vector()]
    count = 1 + _v1_slopes(sums.analysis)
    for bins in sums.bins if count > 1 else ():
        for place in np.indices(bins.measurement.shape).reshape(-1, bins.measurement.size):
            if place.any() and len(vectors) < count:
                vectors.append(bins.vectors() @ (2 * place / place.max() - 1) @ [1, 1j])
    return vectors + [0 * vectors[0]] * (count - len(vectors))
