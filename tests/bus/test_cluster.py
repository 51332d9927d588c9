"""A live run on three brokers, which fail and are moved and restarted under it."""

from contextlib import suppress

from kafka.errors import KafkaError

from boresight.pipeline.bus.kafka import KafkaBus
from boresight.pipeline.tools.simulator import write_mission
from tests.bus.broker import Cluster
from tests.bus.runs import FLEET, Station, assert_same_bits
from tests.support import eventually


def test_failing_and_restarting_brokers_change_no_bit(embedded, start, tmp_path, own):
    _, reference, totals = embedded
    cluster = own(Cluster(tmp_path))
    cluster.start()

    def ask(question):
        """Again, while the cluster is changing."""

        def answer():
            with suppress(KafkaError), cluster.admin() as admin:
                return [question(admin)]

        return eventually(answer, pause=0.2)[0]

    def partitions(*topics):
        described = ask(lambda admin: admin.describe_topics(list(topics) or None))
        return [partition for topic in described for partition in topic["partitions"]]

    def work_goes_on():
        sent = station.sent
        station.until(lambda: station.total("reorder", "samples") > sent and station.total("estimate", "estimates"))

    def bring_back(node):
        cluster.brokers[node].start()
        station.until(lambda: all(len(partition["isr_nodes"]) == 3 for partition in partitions()))

    def kill(node):
        cluster.brokers[node].kill()
        work_goes_on()
        station.until(lambda: bus.missing_copies() == 1)

    ask(
        lambda admin: admin.create_topics(
            {"packets": {"num_partitions": 2, "replication_factor": 3}}, raise_errors=False
        )
    )
    url = f"kafka://{cluster.address}?partitions=2"
    mission = write_mission(FLEET, tmp_path / "sim", {"url": f"kafka://{cluster.address}/packets"}, max_delay=2)
    bus = own(KafkaBus(url, 3600))
    station = own(Station(cluster, "packets", bus, start.processes, step_s=0.5))
    worker = start(mission, url)
    work_goes_on()
    assert bus.missing_copies() == 0

    leader = partitions("boresight.cursors")[0]["leader_id"]  # which every transaction writes to
    kill(leader)
    late = own(KafkaBus(f"{url}&prefix=late", 3600))  # a first run during an outage still gets three copies
    assert (late.missing_copies(), len(partitions("late.ordered")[0]["replica_nodes"])) == (1, 3)
    bring_back(leader)

    listings = ask(lambda admin: admin.list_transactions())
    [coordinator, *_] = [n for n in listings if any(".estimate." in each.transactional_id for each in listings[n])]
    kill(coordinator)
    bring_back(coordinator)

    assert any(partition["leader_id"] != partition["replica_nodes"][0] for partition in partitions())
    ask(lambda admin: admin.elect_leaders(0))  # the preferred ones
    station.until(lambda: all(partition["leader_id"] == partition["replica_nodes"][0] for partition in partitions()))
    work_goes_on()

    for node, broker in cluster.brokers.items():
        broker.stop()
        bring_back(node)
    work_goes_on()

    station.send_the_rest()
    station.finish(worker, totals["measurements"])
    assert_same_bits(reference, tmp_path / "out")
