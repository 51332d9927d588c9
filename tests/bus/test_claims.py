"""One bus is archived to one folder."""

import threading
from concurrent.futures import ThreadPoolExecutor

from boresight.pipeline.bus import open_bus
from boresight.pipeline.storage.folder import Folder
from boresight.pipeline.tools.simulator import nadir_pointing, write_mission
from boresight.schemas.errors import UsageError
from boresight.schemas.mission import load_mission


def test_of_two_archive_workers_that_start_together_on_different_disks_one_is_refused(url, own, tmp_path):
    mission = load_mission(write_mission(nadir_pointing(minutes=1), tmp_path, {"path": "never-read.bin"}))
    buses, together = [own(open_bus(url, tmp_path)) for _ in range(2)], threading.Barrier(2)

    def claim(disk):
        bus, post = buses[disk], buses[disk].post

        def first_post(key, value):  # neither posts until both have found the bus free
            bus.post = post
            together.wait(60)
            post(key, value)

        bus.post = first_post
        (folder := tmp_path / f"disk{disk}").mkdir()
        try:
            Folder.claim(folder, mission, bus, url, archives=True)
        except UsageError as error:
            return "refused" if "archived to another folder" in str(error) else str(error)
        return "accepted"

    with ThreadPoolExecutor(2) as pool:
        assert sorted(pool.map(claim, range(2))) == ["accepted", "refused"]
