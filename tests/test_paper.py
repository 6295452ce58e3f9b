import math
import runpy
from pathlib import Path

import pytest


@pytest.mark.slow
def test_the_papers_table_and_figures(tmp_path):
    script = runpy.run_path(str(Path(__file__).parents[1] / "benchmarks" / "paper.py"))
    ours = script["reproduce"](tmp_path)
    for name, entries in script["PAPER"].items():
        for (value, error), (theirs, their_error) in zip(ours[name], entries, strict=True):
            assert abs(value - theirs) < 3 * math.hypot(error, their_error), name
            assert 0.5 < error / their_error < 2, name
    assert ours["qc2"][1][0] == pytest.approx(((510 * 0.0625**2 + 1) / 511) ** 0.5, abs=0.001)
    for name in ("qc4", "lyz"):
        assert abs(ours[name][1][0] - 0.0625) < 3 * ours[name][1][1]
    assert len(list(tmp_path.glob("*.png"))) == 3
