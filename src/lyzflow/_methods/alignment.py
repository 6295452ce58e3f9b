"""Products of two vectors with their sine terms, which show a detector that is turned."""

from collections.abc import Sequence

from lyzflow._common.types import Array
from lyzflow._plan import Analysis
from lyzflow._plan.layout import Numbered, Table, fields
from lyzflow._plan.terms import norm
from lyzflow._selection.selected import RUN_GROUPS
from lyzflow._sums import EventSums, Tables


def applies(analysis: Analysis) -> bool:
    """Tracks cannot be turned against each other."""
    return any(part.kind != "tracks" for part in analysis.planes)


def tables(analysis: Analysis, method: str, pairs: int) -> list[Table]:
    """The products are the tracks' with the plane's mirror image, with the plane, and the pairs."""
    axes = Numbered("run group", RUN_GROUPS), Numbered("product", 2 + pairs)
    table = Table(f"check_{method}_turns", (*axes, fields("cos", "sin", "square")), resampled=False)
    return [table] if applies(analysis) else []


def fill(sums: EventSums, out: Tables, method: str, plane: Array, pairs: Sequence[Array]) -> None:
    if applies(sums.analysis):
        g, tracks = sums.event_weight, sums.vector()
        products = [
            tracks * plane,
            tracks * plane.conj(),
            *(sums.total(norm(1)) * p for p in pairs),
        ]
        parts = [
            {"cos": g * z.real, "sin": g * z.imag, "square": (g * z.imag) ** 2} for z in products
        ]
        group = sums.block.class_index * RUN_GROUPS + sums.block.run_group
        out.add(f"check_{method}_turns", group, *parts)
