"""Two writers of one journal, as when a repair begins in the middle of an archive step."""

import shutil

import pytest

from boresight.pipeline.bus.interface import PartitionLost
from boresight.pipeline.storage.journal import Journal
from boresight.pipeline.storage.survey import Owner


def test_a_writer_is_fenced_though_its_drafts_could_not_all_be_deleted(tmp_path, monkeypatch):
    owner = Owner("ordered", 0, 1)

    def delete_only_the_first_draft(folder, **_):
        (folder / "0").unlink(missing_ok=True)

    with pytest.raises(PartitionLost), Journal(tmp_path, owner).transaction(1) as changes:
        changes.put_staged("staged/ordered-0-of-1/0/1.arrows", [b"rows"])
        with monkeypatch.context() as patched:
            patched.setattr(shutil, "rmtree", delete_only_the_first_draft)
            Journal(tmp_path, owner)
    assert Journal(tmp_path, owner).offset == -1
