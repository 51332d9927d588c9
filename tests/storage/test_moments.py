"""A bus and its archive belong together, and a backup keeps them so."""

import shutil

import pytest

from boresight.pipeline.cli import main
from boresight.pipeline.stages.archive.moments import check_moments
from boresight.pipeline.tools.simulator import Gyro, Tracker, nadir_pointing
from boresight.pipeline.tools.upkeep import backup
from boresight.pipeline.tools.upkeep.verify import verify
from boresight.schemas.errors import BoresightError
from tests.pipeline.rig import Rig, assert_same_bits, filtered


@pytest.mark.parametrize("older", ["bus", "archive"])
def test_one_of_them_put_back_from_a_copy_is_refused(older, site, clean, capsys):
    if older == "bus":
        shutil.move(site.out / "bus", site.folder / "kept")
        shutil.rmtree(site.out)
        shutil.copytree(clean.out, site.out, ignore=shutil.ignore_patterns("bus"))
        shutil.move(site.folder / "kept", site.out / "bus")
    else:
        shutil.rmtree(site.out / "bus")
        shutil.copytree(clean.out / "bus", site.out / "bus")
    with pytest.raises(BoresightError, match=f"the {older} is from an earlier moment"):
        site.run(4)
    assert site.verify() == 1
    assert f"the {older} is from an earlier moment" in capsys.readouterr().out


def test_a_copy_that_left_out_the_hidden_files_goes_on(site, clean):
    shutil.rmtree(site.out / ".journals")
    (site.out / ".boresight.json").unlink()
    assert site.run(4) == clean.totals
    site.assert_same_rows(clean)
    assert site.verify() == 0


def test_a_backup_made_while_data_flows_resumes_with_every_row(tmp_path, monkeypatch):
    flight = nadir_pointing(minutes=10).with_sensors(Gyro(rate=1), Tracker())
    monkeypatch.setattr("boresight.pipeline.bus.output_files._FILE_BYTES", 4000)
    monkeypatch.setattr("boresight.pipeline.bus.output_files._UNFLUSHED_FILE_BYTES", 4000)
    rig, starts, copy = Rig(tmp_path, flight, max_delay=0), iter(range(0, 600, 50)), shutil.copy2
    is_held = False

    def flow():
        if not is_held and (start := next(starts, None)) is not None:
            rig.deliver(flight.samples(start, start + 50), wait=None)
            rig.wait(3, turns=1)

    def copy_slowly(source, target):
        nonlocal is_held
        flow()
        return copy(source, target)

    def hold(path, locked=backup.locked):
        nonlocal is_held
        flow(), flow()
        is_held = True
        return locked(path)

    def finish(self, finish=backup.Snapshot.finish):
        rig.drain()
        finish(self)

    for _ in range(3):
        flow()
    monkeypatch.setattr(shutil, "copy2", lambda a, b: copy_slowly(a, b) if "estimates" in str(a) else copy(a, b))
    monkeypatch.setattr(backup, "locked", hold)
    monkeypatch.setattr(backup.Snapshot, "finish", finish)
    backup.back_up(rig.out, tmp_path / "backup")
    assert not verify(tmp_path / "backup").problems

    ahead, is_held = len(rig.table()), False
    rig.close()
    shutil.rmtree(rig.out)
    (tmp_path / "backup").rename(rig.out)
    rig._workers, rig._bus = [], None
    rig.restart()
    check_moments(rig.out, rig._bus)
    assert 0 < len(rig.table()) < ahead
    for _ in range(12):
        flow()
    assert_same_bits(rig.drain().table(), filtered(rig.mission, flight.samples()))


def test_backups_share_unchanged_files_and_replace_nothing(site, clean, tmp_path):
    first, second = tmp_path / "monday", tmp_path / "tuesday"
    assert main(["backup", str(site.out), "--to", str(first)]) == 0
    site.run(4)
    assert main(["backup", str(site.out), "--to", str(first)]) == 2
    assert main(["backup", str(site.out), "--to", str(site.out / "inside")]) == 2
    assert main(["backup", str(site.out), "--to", str(second), "--link-to", str(first)]) == 0
    old = site.file("estimates", day=0).relative_to(site.out)
    assert (first / old).samefile(second / old) and not (first / old).samefile(site.out / old)

    shutil.rmtree(site.out)
    first.rename(site.out)
    assert site.run() == clean.totals
    site.assert_same_rows(clean)
