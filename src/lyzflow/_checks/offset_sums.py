"""The mean of some vectors in each group of runs, which the checks need for the acceptance."""

from collections.abc import Sequence

from lyzflow._common.types import Array
from lyzflow._plan.layout import Labels, Numbered, Table, fields
from lyzflow._selection.selected import RUN_GROUPS
from lyzflow._sums import BlockSums, Tables

# Q is the vector times its weight W, and g is the event weight.
_FIELDS = fields("gW", "gQx", "gQy", "ggWW", "ggQQ")


def table(name: str, labels: Sequence[str], since: int = 1) -> Table:
    dimensions = Numbered("run group", RUN_GROUPS), Labels("subevent", tuple(labels)), _FIELDS
    return Table(name, dimensions, resampled=False, since=since, of_acceptance=True)


def fill(sums: BlockSums, tables: Tables, name: str, vectors: Sequence[Array]) -> None:
    """Weight each vector by the reference tracks, unless it is zero for lack of any object."""
    weights = [sums.weight_of() * (vector != 0) for vector in vectors]
    fill_sums(
        sums, tables, name, [(w * vector, w) for w, vector in zip(weights, vectors, strict=True)]
    )


def fill_sums(
    sums: BlockSums, tables: Tables, name: str, pairs: Sequence[tuple[Array, Array]]
) -> None:
    """`pairs` holds each Q, with its W."""
    g, rows = sums.event_weight, []
    for q, total in ((g * q, g * total) for q, total in pairs):
        squares = {"ggWW": total**2, "ggQQ": q.real**2 + q.imag**2}
        rows.append({"gW": total, "gQx": q.real, "gQy": q.imag, **squares})
    tables.add(name, sums.block.class_index * RUN_GROUPS + sums.block.run_group, *rows)
