from contextlib import contextmanager

import pytest

import lyzflow
from lyzflow._common import progress
from lyzflow._running import passes


@pytest.mark.parametrize(("shown", "seconds"), [(True, 5), (True, 0), (False, 5)])
def test_the_bar_appears_only_after_a_while_and_with_all_that_is_done(
    shown, seconds, monkeypatch, capsys
):
    now = [0]
    monkeypatch.setattr(progress, "monotonic", lambda: now[0])
    with progress.progress_bar(shown, "summing", 10, "entries") as advance:
        advance(3)
        assert not capsys.readouterr().err
        now[0] = seconds
        advance(4)
        written = capsys.readouterr().err
    assert "7/10 [00:05<00:02" in written if shown and seconds else not written


def test_a_run_in_one_process_advances_with_every_chunk(files, monkeypatch):
    steps = []

    @contextmanager
    def counting(shown, label, total, unit):
        yield (steps if label == "summing" else []).append

    monkeypatch.setattr(passes, "progress_bar", counting)
    state = lyzflow.analyze(files, chunk_size=200)
    assert max(steps) == 200
    assert sum(steps) == state.result().cut_flow["events"]["read"]
