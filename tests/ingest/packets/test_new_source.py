"""A kind of source is one file and one line in a table."""

import threading
from concurrent.futures import ThreadPoolExecutor

from boresight.pipeline.app.run import run
from boresight.pipeline.stages.ingest import sources
from boresight.pipeline.tools.simulator import nadir_pointing, packets_of, write_mission
from boresight.schemas.mission import load_mission
from tests.support import eventually

SPELLED = '''
from boresight.pipeline.stages.ingest.packets.messages import MessageDecoder
from boresight.schemas.time import now_ns

class SpelledReader:
    """The url itself holds the packets, in hexadecimal."""

    def __init__(self, mission, feed, position):
        self._decoder, self._done = MessageDecoder(mission, feed, None), bool(position)
        self._data = bytes.fromhex(feed.source.url.partition("://")[2])

    def read(self):
        was_done, self._done = self._done, True
        return None if was_done else self._decoder.decode([self._data], now_ns(), "spelled", [0])

    def position(self):
        return {"done": True} if self._done else {}

    def progress(self):
        return 0, 0

    def close(self):
        pass
'''


def test_a_source_that_is_added_gives_estimates(tmp_path, monkeypatch):
    (tmp_path / "spelled.py").write_text(SPELLED)
    monkeypatch.setattr(sources, "__path__", [*sources.__path__, str(tmp_path)])
    monkeypatch.setitem(sources.READERS, "spelled", ("spelled", "SpelledReader"))
    fleet, out, stop = [nadir_pointing(minutes=1)], tmp_path / "out", threading.Event()
    packets = packets_of(fleet).tolist()
    mission = load_mission(write_mission(fleet, tmp_path, {"url": f"spelled://{b''.join(packets).hex()}"}, max_delay=1))
    with ThreadPoolExecutor() as pool:
        running = pool.submit(run, mission, out, stop=stop)
        try:
            eventually(lambda: running.done() or any(out.rglob("estimates/*/*/*.parquet")))
        finally:
            stop.set()
    assert running.result()["decoded"] == len(packets)
    assert running.result()["estimates"] > 500
