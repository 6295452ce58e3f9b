"""The arrays that the numerical stages share."""

from typing import Any

from numpy.typing import NDArray

from lyzflow._common.errors import InputError

Array = NDArray[Any]

# Two hundred times the state for 10 classes and 20 bins.
_MAX_BYTES = 4 * 2**30


def check_memory(numbers: int) -> None:
    """Refuse sums that are too large to be meant, before any memory is taken."""
    if 8 * numbers > _MAX_BYTES:
        raise InputError(
            f"these settings need {8 * numbers / 2**30:.1f} GB of sums, and the limit is "
            f"{_MAX_BYTES // 2**30} GB. Use fewer bins, classes, angles or subsamples."
        )
