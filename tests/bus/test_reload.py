from tests.pipeline.test_reload import add_one_and_retire_another


def test_on_kafka_spacecraft_come_and_go_and_no_datagram_is_lost(url, tmp_path):
    add_one_and_retire_another(tmp_path, "udp", bus_url=url)


def test_so_too_when_rows_are_staged_and_saves_are_gradual(url, tmp_path, monkeypatch):
    monkeypatch.setattr("boresight.pipeline.stages.archive.stage.LARGE_PARTITION", 0)
    monkeypatch.setattr("boresight.pipeline.runtime.gradual_save.PIECE_BYTES", 500)
    monkeypatch.setattr("boresight.pipeline.runtime.task.SAVE_EVERY_S", 0.0)
    add_one_and_retire_another(tmp_path, "udp", bus_url=url)
    assert (tmp_path / "out" / "staged").is_dir()
    assert not list((tmp_path / "out" / "staged").rglob("*.*"))
