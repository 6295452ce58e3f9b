"""The progress bar."""

from typing import Any

from tqdm import tqdm


def progress_bar(shown: bool, label: str, total: int, unit: str) -> Any:
    """Return a bar on standard error, which appears only if the work takes over a second."""
    return tqdm(
        desc=label,
        total=total,
        unit=f" {unit}",
        unit_scale=total > 10_000,
        delay=1,
        leave=False,
        disable=not shown,
    )
