"""What a run would do, and the memory that it would take. The files are checked, but not read."""

from collections.abc import Iterator

from lyzflow._calibration import Calibration, passes
from lyzflow._common.text import counted
from lyzflow._plan import Plan
from lyzflow._reading.pieces import branches_of
from lyzflow._running.passes import Run
from lyzflow._state import advice, sizes
from lyzflow._state.layouts import expected_layouts, is_large


def forecast(run: Run, plan: Plan, calibration: Calibration) -> Iterator[tuple[str, str]]:
    """Yield each topic with its text."""
    files = counted(len({piece.path for piece in run.pieces}), "file")
    entries = sum(piece.stop - piece.start for piece in run.pieces)
    yield "input", f"{files} with {entries:,} entries"
    yield from (("skipped", reason) for reason in run.skipped.values())
    longest = max(run.pieces, key=lambda piece: piece.stop - piece.start)
    yield "branches", ", ".join(sorted(branches_of(longest, plan)))
    harmonics = ", ".join(f"v{analysis.harmonic}" for analysis in plan.nominal.analyses)
    yield "analyses", f"{len(plan.analyses)}: {harmonics} for {', '.join(plan.variations)}"
    stages = [*(f"calibration of the {stage}" for stage in calibration.lacking(plan)), "sums"]
    yield "passes", f"{len(stages)}: {', '.join(stages)}"
    yield "state", _of_the_state(plan)
    yield from (("", line) for line in (advice.restriction(plan) if is_large(plan) else ()))
    if text := _of_the_calibration(plan):
        yield "calibration", text


def _of_the_state(plan: Plan) -> str:
    first, subsamples = plan.first, plan.config.subsamples
    parts = sizes.bytes_by_purpose(expected_layouts(plan).values(), subsamples)
    bins = sum(measurement.size for measurement in first.measurements)
    size = _in_megabytes(parts.total(), sizes.MAX_BYTES)
    shape = (
        f"{first.class_count:,} × {subsamples} classes and subsamples, and {counted(bins, 'bin')}"
    )
    return f"{size}. The first analysis has {shape}. The largest are: {sizes.largest(parts)}"


def _of_the_calibration(plan: Plan) -> str | None:
    """Only the acceptance grows with the settings. How many runs there are is not yet known."""
    if not (parts := passes.bytes_of(plan.analyses, 1)):
        return None
    size = _in_megabytes(parts.total(), passes.MAX_BYTES)
    if plan.config.acceptance_run:
        whole = max(passes.WHOLE_BYTES // parts.total(), 1)
        fixed, of_one = (passes.bytes_of(plan.analyses, k, True).total() for k in (0, 1))
        most = max((passes.MAX_BYTES - fixed) // (of_one - fixed), whole)
        size += (
            f" for each run. Beyond {counted(whole, 'run')} it keeps only its margins, with "
            f"{_in_megabytes(of_one - fixed, passes.MAX_BYTES)} for each, and so has room for "
            f"{counted(most, 'run')}"
        )
    return f"{size}. The largest are: {sizes.largest(parts)}"


def _in_megabytes(size: int, limit: int) -> str:
    text = f"{size / 2**20:,.0f} MB" if size > 10 * 2**20 else f"{size / 2**20:.2g} MB"
    return text if size <= limit else f"{text}, which is over the limit of {limit / 2**20:,.0f} MB"
