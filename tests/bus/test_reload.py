from tests.pipeline.test_reload import add_one_and_retire_another


def test_on_kafka_spacecraft_come_and_go_and_no_datagram_is_lost(url, tmp_path):
    add_one_and_retire_another(tmp_path, "udp", bus_url=url)
