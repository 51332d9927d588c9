import sqlite3
import subprocess
import sys
from contextlib import closing

from boresight.pipeline.bus import checkpointer
from boresight.pipeline.bus.database import Database
from tests.support import eventually


def test_a_small_commit_reaches_the_database_file_with_no_further_commit(tmp_path, own):
    database = own(Database(tmp_path / "bus.sqlite", partition_count=1))
    with database.transaction() as connection:
        connection.execute("INSERT INTO board (key, value) VALUES ('key', 'value')")

    def without_the_log():
        with closing(sqlite3.connect(f"file:{database.path}?immutable=1", uri=True)) as reader:
            try:
                return reader.execute("SELECT key, value FROM board").fetchall()
            except sqlite3.DatabaseError:  # not there yet, or half written
                return None

    assert eventually(without_the_log, seconds=60) == [("key", "value")]


def test_the_log_starts_over_although_commits_never_pause(tmp_path, own, monkeypatch):
    monkeypatch.setattr(checkpointer, "_EVERY_S", 0.01)
    monkeypatch.setattr(checkpointer, "_LONG_LOG_PAGES", 8)
    database, restarts = own(Database(tmp_path / "bus.sqlite", partition_count=1)), set()
    database.rows("PRAGMA wal_autocheckpoint = 0")
    for count in range(100_000):
        with database.transaction() as connection:
            connection.execute("REPLACE INTO board (key, value) VALUES ('key', ?)", (count,))
        with open(f"{database.path}-wal", "rb") as log:
            restarts.add(log.read(16)[12:])  # the header's count of them
        if len(restarts) == 3:
            break
    assert len(restarts) == 3


def test_flushing_the_file_costs_another_connection_of_the_process_no_lock(tmp_path, own):
    """Without its lock, the next process to close the database would delete the log under it."""
    path = tmp_path / "bus.sqlite"
    staying, leaving = own(Database(path, partition_count=1)), Database(path, partition_count=1)
    leaving._file.flush()
    leaving.close()
    script = "import sqlite3, sys; c = sqlite3.connect(sys.argv[1]); c.execute('SELECT * FROM board'); c.close()"
    subprocess.run([sys.executable, "-c", script, path], check=True)
    assert path.with_name("bus.sqlite-wal").exists()
    assert staying.rows("SELECT count(*) FROM settings") == [(1,)]
