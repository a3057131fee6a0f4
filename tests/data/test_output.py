import os

import pytest

from xclens import InputError
from xclens.data.output import atomic_write


def test_the_file_appears_only_when_it_is_whole(tmp_path):
    target = tmp_path / "new" / "result.npz"
    with atomic_write(target) as temporary:
        temporary.write_text("whole")
        assert temporary.suffix == ".npz" and not target.exists()
    assert list(target.parent.iterdir()) == [target] and target.read_text() == "whole"


def test_a_result_is_replaced_only_when_asked(write):
    target = write("old")
    with pytest.raises(InputError, match="exists already"), atomic_write(target):
        pytest.fail("the work should not start")
    with atomic_write(target, overwrite=True) as temporary:
        temporary.write_text("new")
    assert target.read_text() == "new"


def test_an_interruption_keeps_the_old_result(write):
    target = write("old")
    with pytest.raises(KeyboardInterrupt), atomic_write(target, overwrite=True) as temporary:
        temporary.write_text("ha")
        raise KeyboardInterrupt
    assert list(target.parent.iterdir()) == [target] and target.read_text() == "old"


@pytest.mark.parametrize("hard_links", [True, False])
def test_a_file_that_appears_meanwhile_is_kept(tmp_path, monkeypatch, hard_links):
    def unsupported(*_):
        raise PermissionError

    if not hard_links:
        monkeypatch.setattr(os, "link", unsupported)
    with pytest.raises(InputError, match="exists already"), atomic_write(tmp_path / "a") as ours:
        ours.write_text("ours")
        with atomic_write(tmp_path / "a") as theirs:
            theirs.write_text("theirs")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["theirs"]


def test_an_unusable_place_is_named(write, tmp_path):
    with pytest.raises(InputError, match="Cannot write"), atomic_write(write("a file") / "below"):
        pass
    with pytest.raises(InputError, match="is a folder"), atomic_write(tmp_path, overwrite=True):
        pass
