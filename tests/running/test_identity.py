"""A file is known by its content, and a checkpoint only goes on with what it began."""

import json
import shutil
import uuid

import hist
import pytest
import uproot
from support import PT, assert_same, write_tree

import lyzflow
from lyzflow._reading import kinds
from lyzflow._reading.provenance import Piece, Provenance
from lyzflow._running import checkpoint


@pytest.fixture
def _one_uuid(monkeypatch):
    recreate = uproot.recreate
    monkeypatch.setattr(
        uproot,
        "recreate",
        lambda *a, **k: recreate(*a, uuid_function=lambda: uuid.UUID(int=7), **k),
    )


@pytest.mark.usefixtures("_one_uuid")
def test_different_files_with_one_uuid_are_both_read_but_a_copy_is_not(events, tmp_path):
    paths = [write_tree(tmp_path / f"{k}.root", events[k:200:2]) for k in range(2)]
    result = lyzflow.analyze(paths).result()
    assert {file["id"] for file in result.to_dict()["files"]} == {str(uuid.UUID(int=7))}
    assert_same(result, lyzflow.Accumulator().fill(events[:200]))
    assert_same(result, lyzflow.analyze(paths[0]) + lyzflow.analyze(paths[1]))
    (copy := tmp_path / "copy.root").write_bytes(paths[0].read_bytes())
    with pytest.raises(lyzflow.InputError, match="same file"):
        lyzflow.analyze([*paths, copy])


@pytest.mark.usefixtures("_one_uuid")
def test_a_file_that_was_rewritten_is_neither_resumed_nor_added_to_its_former_self(
    events, tmp_path
):
    path, saved = write_tree(tmp_path / "a.root", events[:100]), tmp_path / "checkpoint"
    (before := lyzflow.analyze(path)).save(saved)
    write_tree(path, events[100:300])
    with pytest.raises(lyzflow.InputError, match="has changed"):
        lyzflow.analyze(path, checkpoint=saved, resume=True)
    with pytest.raises(lyzflow.InputError, match="twice"):
        before + lyzflow.analyze(path)


def test_a_state_of_format_1_knows_its_files_by_their_uuid(files, tmp_path):
    old = lyzflow.analyze(files[0])
    data = old._provenance.to_dict()
    del data["files"][0]["content"]
    old._provenance = Provenance.from_dict(data)
    for first, second in ((old, lyzflow.analyze(files)), (lyzflow.analyze(files), old)):
        with pytest.raises(lyzflow.InputError, match="twice"):
            first + second
    old.save(tmp_path / "checkpoint")
    assert_same(
        lyzflow.analyze(files, checkpoint=tmp_path / "checkpoint", resume=True),
        lyzflow.analyze(files),
    )
    assert not list(
        old._provenance.missing(Piece(f"{data['files'][0]['id']}+a", "events", 0, 700, ""))
    )


def test_changed_weights_are_not_resumed(files, tmp_path):
    def weights(*values):
        with uproot.recreate(tmp_path / "w.root") as file:
            file["w"] = hist.Hist.new.Reg(2, 0, 6.2832).Double().fill([1, 4], weight=values)

    config, saved = lyzflow.Config(phi_weights=f"{tmp_path}/w.root:w"), tmp_path / "checkpoint"
    weights(1, 2)
    lyzflow.analyze(files[0], config).save(saved)
    weights(1, 2)
    assert_same(
        lyzflow.analyze(files[:2], config, checkpoint=saved, resume=True),
        lyzflow.analyze(files[:2], config),
    )
    weights(2, 1)
    with pytest.raises(lyzflow.InputError, match="weights have changed"):
        lyzflow.analyze(files, config, checkpoint=saved, resume=True)


def test_only_the_checkpoint_of_a_run_that_ended_is_overwritten(files, tmp_path, monkeypatch):
    monkeypatch.setattr(checkpoint, "_SHORTEST_WAIT", 0)
    monkeypatch.setattr(checkpoint, "_BYTES_A_SECOND", 1e99)
    lyzflow.analyze(files[0]).save(saved := tmp_path / "checkpoint")
    with pytest.raises(lyzflow.InputError, match="did not end"):
        lyzflow.analyze(files, checkpoint=saved)
    for force in (True, False):
        state = lyzflow.analyze(files, checkpoint=saved, force=force, chunk_size=100)
        assert_same(lyzflow.load(saved), state)


def test_a_checkpoint_that_cannot_be_written_does_not_end_the_run(files, tmp_path, monkeypatch):
    def full(*arguments, **options):
        raise lyzflow.InputError("no space left")

    monkeypatch.setattr(checkpoint, "_SHORTEST_WAIT", 0)
    monkeypatch.setattr(checkpoint, "_BYTES_A_SECOND", 1e99)
    monkeypatch.setattr(lyzflow.Accumulator, "_write", full)
    with pytest.warns(UserWarning, match="no more checkpoints"):
        assert lyzflow.analyze(files, checkpoint=tmp_path / "c").result().classes[0].events == 3000


def test_a_skipped_file_that_is_merged_in_later_is_no_longer_reported(files, events, tmp_path):
    late = tmp_path / "late.root"
    first = lyzflow.analyze([files[0], late], skip_bad_files=True)
    assert len(first.result().to_dict()["skipped_files"]) == 1
    result = (first + lyzflow.analyze(write_tree(late, events[1000:1100]))).result()
    assert result.to_dict()["skipped_files"] == []
    assert "skipped" not in json.dumps(result.warnings)


def test_profiles_merge_though_their_zeros_differ_in_the_last_digit(events):
    whole = lyzflow.Accumulator().fill(events).result()
    in_parts = (
        lyzflow.Accumulator().fill(events[1::2]) + lyzflow.Accumulator().fill(events[::2])
    ).result()
    assert whole.classes[0].methods["lyz"].d_theta != in_parts.classes[0].methods["lyz"].d_theta
    first, second = (lyzflow.Profile(r, {"pt": PT}).fill(events[:100]) for r in (whole, in_parts))
    assert (first + second).cos().values() == pytest.approx(first.cos().values())


def test_coffea_knows_files_as_analyze_does(events, tmp_path):
    processor = pytest.importorskip("coffea.processor")
    from coffea.nanoevents import BaseSchema

    from lyzflow.coffea import FlowProcessor

    paths = [write_tree(tmp_path / f"{k}.root", events[k:200:2]) for k in range(2)]
    for path in paths:  # as ROOT writes a reproducible file
        with uproot.open(path) as file:
            own = file.file.uuid.bytes
        path.write_bytes(path.read_bytes().replace(own, bytes(16)))
    runner = processor.Runner(processor.IterativeExecutor(status=False), schema=BaseSchema)
    state = runner({"toy": list(map(str, paths))}, FlowProcessor(), treename="events")["toy"]
    assert_same(state, lyzflow.analyze(paths))
    with pytest.raises(lyzflow.InputError, match="twice"):
        state + lyzflow.analyze(paths[1])


def test_a_changed_copy_beside_its_original_is_warned_of(cli, files, tmp_path):
    with uproot.update(copy := shutil.copy(files[0], tmp_path / "copy.root")) as file:
        file["note"] = "seen"
    assert "count twice" in cli("run", files[0], copy).err


def test_a_checkpoint_says_that_it_is_unfinished_until_it_is_not(files, tmp_path):
    state = lyzflow.analyze(files[0])
    checkpoint.Checkpoint(path := tmp_path / "c.root", kinds.STATE, False, []).save(state)
    assert "did not end" in str(lyzflow.load(path).result().warnings)
    resumed = lyzflow.analyze(files, checkpoint=path, resume=True)
    assert not state.result().warnings + resumed.result().warnings
    assert not lyzflow.load(path).result().warnings


def test_a_short_run_does_not_spend_its_time_on_a_large_checkpoint(files, tmp_path, monkeypatch):
    config = lyzflow.Config(acceptance="recenter")
    lyzflow.analyze(files, config, checkpoint=tmp_path / "small")
    monkeypatch.setattr(checkpoint, "_SHORTEST_WAIT", 0)
    monkeypatch.setattr(checkpoint, "_BYTES_A_SECOND", 1)
    lyzflow.analyze(files, config, checkpoint=tmp_path / "large")
    assert [path.name for path in tmp_path.iterdir()] == ["small"]
