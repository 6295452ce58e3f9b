"""How much memory the sums take, and what takes most of it."""

from collections import Counter
from collections.abc import Collection

from lyzflow._common.errors import InputError
from lyzflow._plan.classes import Classes
from lyzflow._plan.layout import Table
from lyzflow._sums.histograms import size_of

MAX_BYTES = 4 * 2**30  # two hundred times the state for 10 classes and 20 bins
_WORTH_NAMING = 0.05  # of the whole

Layouts = Collection[tuple[list[Table], Classes]]  # of some analyses


def bytes_of(layouts: Layouts, subsamples: int) -> int:
    return sum(bytes_by_purpose(layouts, subsamples).values())


def bytes_by_purpose(layouts: Layouts, subsamples: int) -> Counter[str]:
    sizes = Counter[str]()
    for tables, classes in layouts:
        for table in tables:
            name = "the checks" if table.name.startswith("check_") else table.name.replace("_", "-")
            where = "" if table.measurement is None else " in bins"
            sizes[name + where] += 8 * size_of([table], classes.size, subsamples)
    return sizes


def largest(sizes: Counter[str]) -> str:
    """Return a text such as "lyz in bins 78%, qc4 in bins 8%"."""
    shares = [(name, size / sizes.total()) for name, size in sizes.most_common()]
    return ", ".join(f"{name} {share:.0%}" for name, share in shares if share >= _WORTH_NAMING)


def checked_size(layouts: Layouts, subsamples: int) -> int:
    """Return the bytes that these sums take. Refuse, before they do, more than can be meant."""
    sizes = bytes_by_purpose(layouts, subsamples)
    if sizes.total() > MAX_BYTES:
        raise InputError(
            f"these settings need {sizes.total() / 2**30:.1f} GB of sums, and the limit is "
            f"{MAX_BYTES // 2**30} GB. Use fewer bins, classes, angles, subsamples or analyses. "
            f"The largest are: {largest(sizes)}."
        )
    return sizes.total()
