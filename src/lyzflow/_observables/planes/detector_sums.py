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
    return any(part.kind != "tracks" for part in analysis.planes)


def moments_of(analysis: Analysis, part: Subevent) -> list[int]:
    """Return the Fourier terms of its acceptance that let other harmonics leak into its own."""
    own = part.harmonic or analysis.harmonic
    found = {abs(own + sign * m) for m in LEAKING if m != own for sign in (1, -1)}
    return [] if part.kind == "vector" or own == 2 else sorted(found)


def moments(analysis: Analysis) -> list[tuple[str, int]]:
    """The term 0 tells whether channels have negative amplitudes."""
    parts = dict.fromkeys([analysis.subevents[REFERENCE], *analysis.planes])
    found = [(part.name, k) for part in parts for k in moments_of(analysis, part)]
    return found + [(part.name, 0) for part in analysis.planes[:1] if part.kind == "channels"]


def terms(analysis: Analysis) -> list[Term]:
    return [each for name, k in moments(analysis) for each in ((Particle(name, k),), norm(1, name))]


def _v1_slopes(analysis: Analysis) -> int:
    """v1 cancels over the tracks of a symmetric collision, but its slope on an axis does not."""
    return _MOST_SLOPES if analysis.harmonic == 1 else 0


def tables(analysis: Analysis, method: str, pairs: int) -> list[Table]:
    runs, found = Numbered("run group", RUN_GROUPS), []
    if can_be_misaligned(analysis):
        vectors = Numbered("probe", 1 + _v1_slopes(analysis))
        found.append(Table(f"check_{method}_turns", (runs, vectors, _WITH_TRACKS, _PRODUCT), False))
    if can_be_misaligned(analysis) and pairs:
        found.append(
            Table(f"check_{method}_pairs", (runs, Numbered("pair", pairs), _PRODUCT), False)
        )
    if labels := [f"{name}{{{k}}}" for name, k in moments(analysis)]:
        found.append(offset_sums.table(f"check_{method}_moments", labels))
    if labels and pairs:
        size = len(list(combinations(analysis.planes, 2)))
        found.append(
            Table(f"check_{method}_q", (Numbered("pair", size), fields("product", "weight")), False)
        )
    return found


def fill(
    sums: BlockSums, out: Tables, method: str, planes: Sequence[Array], pairs: Sequence[Array]
) -> None:
    """`planes` are the vector that the tracks are set against, and that of the next subevent."""
    analysis, g, classes = sums.analysis, sums.event_weight, sums.block.class_index
    runs, weight = classes * RUN_GROUPS + sums.block.run_group, g * sums.weight_of()

    def add(name: str, products: Sequence[Array]) -> None:
        parts = ({"cos": z.real, "sin": z.imag, "variance": abs(z) ** 2 / 2} for z in products)
        out.add(f"check_{method}_{name}", runs, *parts)

    if can_be_misaligned(analysis):
        partners = planes[0], planes[0].conj(), planes[-1].conj()
        add("turns", [g * vector * other for vector in _test_vectors(sums) for other in partners])
    if can_be_misaligned(analysis) and pairs:
        add("pairs", [weight * product for product in pairs])
    if wanted := moments(analysis):
        sizes = {name: sums.weight_of(name) for name, _ in wanted}
        means = [
            sums.total((Particle(name, k),)) / np.where(sizes[name] > 0, sizes[name], 1) + 0j
            for name, k in wanted
        ]
        offset_sums.fill(sums, out, f"check_{method}_moments", means)
    if wanted and pairs:
        each = combinations(map(sums.q_of, analysis.planes), 2)
        parts = ({"product": weight * (a * b.conj()).real, "weight": weight} for a, b in each)
        out.add(f"check_{method}_q", classes, *parts)


def _test_vectors(sums: BlockSums) -> list[Array]:
    """Return Σ w z, and for v1 also sums of the bins, weighted from −1 to 1 along each axis."""
    found, wanted = [sums.vector()], 1 + _v1_slopes(sums.analysis)
    for bins in sums.bins if wanted > 1 else ():
        for place in np.indices(bins.measurement.shape).reshape(-1, bins.measurement.size):
            if place.any() and len(found) < wanted:
                found.append(bins.vectors() @ (2 * place / place.max() - 1) @ [1, 1j])
    return found + [0 * found[0]] * (wanted - len(found))
