import pytest

from lyzflow._common import progress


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
    assert "7/10" in written if shown and seconds else not written
