"""What becomes of a file's permissions, of scratch files, and of damaged states."""

import os
import stat
import struct

import pytest

import lyzflow
from lyzflow._common.output import Destination, Kind
from lyzflow._reading import kinds
from lyzflow._running.checkpoint import Checkpoint

ANY = Kind("any file", bool)


def refuse(*_, **__):
    raise PermissionError


def mode_of(path):
    return stat.S_IMODE(path.stat().st_mode)


@pytest.fixture(params=["unnamed", "named", "without links"])
def output(request, tmp_path, monkeypatch):
    """A path, on each kind of system."""
    if request.param == "named":
        monkeypatch.delattr(os, "O_TMPFILE", raising=False)
    if request.param == "without links":
        monkeypatch.setattr(os, "link", refuse)
    umask = os.umask(0o022)
    yield tmp_path / "s.root"
    os.umask(umask)


@pytest.mark.parametrize("mode", [0o600, 0o640, 0o664])
def test_a_replaced_file_keeps_its_mode_and_is_private_meanwhile(output, mode):
    Destination(output, ANY).write(b"earlier")
    assert mode_of(output) == 0o644
    output.chmod(mode)
    with Destination(output, ANY).opened() as stream:
        assert stat.S_IMODE(os.fstat(stream.fileno()).st_mode) == 0o600
        stream.write(b"later")
    assert (output.read_bytes(), mode_of(output)) == (b"later", mode)
    assert list(output.parent.iterdir()) == [output]


def test_the_checkpoint_of_a_private_state_is_private(output):
    lyzflow.Accumulator().save(output)
    output.chmod(0o600)
    checkpoint = output.with_name("s.root.checkpoint")
    Checkpoint(checkpoint, kinds.STATE, False, []).save(lyzflow.Accumulator())
    assert mode_of(checkpoint) == 0o600


def test_the_rights_of_one_group_never_go_to_another(tmp_path, monkeypatch):
    (output := tmp_path / "out").touch()
    output.chmod(0o640)
    group = output.stat().st_gid + 1
    try:
        os.chown(output, -1, group)
    except OSError:
        pytest.skip("this user has no second group")
    Destination(output, ANY).write(b"later")
    assert (output.stat().st_gid, mode_of(output)) == (group, 0o640)
    monkeypatch.setattr(os, "chown", refuse)
    Destination(output, ANY).write(b"still later")
    assert mode_of(output) == 0o600


def test_a_replaced_file_keeps_its_access_list(tmp_path):
    """With a list, the mode's rights of the group are those of the people on it."""
    (output := tmp_path / "out").touch()
    owner, one_reader, group, mask, others = (1, 6), (2, 4), (4, 0), (16, 4), (32, 0)
    entries = [struct.pack("<HHI", *e, 1234) for e in (owner, one_reader, group, mask, others)]
    name = "system.posix_acl_access"
    try:
        os.setxattr(output, name, struct.pack("<I", 2) + b"".join(entries))
    except (AttributeError, OSError):
        pytest.skip("this file system has no access lists")
    before = os.getxattr(output, name)
    Destination(output, ANY).write(b"later")
    assert os.getxattr(output, name) == before


def test_only_abandoned_scratch_files_of_the_same_output_are_cleared(tmp_path):
    names = [".out.0123abcd.part", ".out.notes.part", ".other.0123abcd.part"]
    for name in names:
        (tmp_path / name).touch()
        os.utime(tmp_path / name, (0, 0))
    (tmp_path / ".out.89abcdef.part").touch()  # another job is writing it
    Destination(tmp_path / "out", ANY).write(b"whole")
    assert {path.name for path in tmp_path.iterdir()} == {"out", ".out.89abcdef.part", *names[1:]}


@pytest.fixture(scope="module")
def saved(files, tmp_path_factory):
    path = tmp_path_factory.mktemp("saved") / "s.root"
    lyzflow.analyze(files[0]).save(path)
    return path.read_bytes()


@pytest.mark.parametrize("length", [2, 50, 5000, -1])
def test_a_truncated_checkpoint_is_named_with_its_remedy(cli, files, tmp_path, saved, length):
    (checkpoint := tmp_path / "s.root.checkpoint").write_bytes(saved[:length])
    run = ["run", files[0], "-o", tmp_path / "s.root"]
    for flags in ([], ["--resume"], ["--resume", "--force"]):
        outcome = cli(*run, *flags)
        assert outcome.refused("s.root.checkpoint: the file is truncated", "Delete it")
        assert "Copy" not in outcome.err
    assert checkpoint.read_bytes() == saved[:length]
    assert cli(*run, "--force").code == 0


@pytest.mark.parametrize("length", [2, 50, 5000, -1])
def test_a_truncated_state_is_named_when_loaded_or_replaced(cli, files, tmp_path, saved, length):
    (state := tmp_path / "s.root").write_bytes(saved[:length])
    assert cli("report", state).refused("truncated", "make the state again")
    assert cli("run", files[0], "-o", state).refused("truncated", "--force")
    assert cli("run", files[0], "-o", state, "--force").code == 0


@pytest.mark.parametrize("intact", [0, 400])
def test_a_state_that_a_crash_filled_with_zeros_is_named_damaged(cli, tmp_path, saved, intact):
    (state := tmp_path / "s.root").write_bytes(saved[:intact].ljust(len(saved), b"\0"))
    assert cli("report", state).refused("the file is damaged")


def test_a_list_of_addresses_is_no_damaged_root_file(tmp_path):
    (listing := tmp_path / "files").write_text("root://127.0.0.1//a.root")
    with pytest.raises(lyzflow.InputError, match="not a lyzflow state"):
        lyzflow.Accumulator().save(listing)
