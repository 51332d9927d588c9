"""A damaged message of spans, which say what a re-run takes back."""

from unittest import mock

import numpy as np
import pyarrow.compute as pc

from boresight.pipeline.runtime.checkpoints import PERIOD_NS
from boresight.schemas.time import utc_text
from tests.pipeline.rig import Rig, assert_same_bits, filtered
from tests.storage import test_bus_damage
from tests.storage.test_bus_damage import FLIGHT, assert_whole, deliver_up_to, spoil

read_from_the_disk = test_bus_damage.read_from_the_disk


def newest_span(rig):
    """The id of its message."""
    [(newest,)] = rig._bus._database.rows("SELECT coalesce(max(id), 0) FROM messages WHERE kind = 'spans'")
    return newest


def test_the_rest_of_a_re_run_whose_first_span_is_damaged_does_not_take_the_filter_backwards(tmp_path):
    rig, early = Rig(tmp_path, FLIGHT), np.concatenate((FLIGHT.samples(0, 700), FLIGHT.samples(800)))
    rig.deliver(early)
    rig.wait(100)
    for stage in rig.stages("reorder"):
        stage._budget = 100  # a period at a time
    known = newest_span(rig)
    deliver_up_to(rig, "estimate", FLIGHT.samples(700, 800))
    spoil(rig.out, "messages", "id = (SELECT min(id) FROM messages WHERE kind = 'spans' AND id > ?)", known)
    with mock.patch.object(rig, "_take_losses", lambda: False):  # the rows that are read until reorder hears of it
        rig.wait(100)
        rig.wait(100)
        assert pc.max(rig.table()["revision"]).as_py() == 1
        assert_same_bits(rig.table(), filtered(rig.mission, early))
    assert_whole(rig, FLIGHT.samples())


def test_rows_that_a_damaged_span_took_back_do_not_stay(tmp_path):
    rig = Rig(tmp_path, FLIGHT)
    rig.deliver(FLIGHT.samples())
    rig.drain().save()
    # From the start of a period, so that the re-run has no row as early as those that it takes back.
    start_ns, end_ns = FLIGHT.tai_ns(700) // PERIOD_NS * PERIOD_NS, FLIGHT.tai_ns(1500)
    excluded = f'[[spacecraft.exclude]]\nstart = "{utc_text(start_ns)}"\nend = "{utc_text(end_ns)}"'
    rig.path.write_text(f"{rig.path.read_text()}\n{excluded}\n")
    rig.restart()
    known, samples = newest_span(rig), FLIGHT.samples()
    deliver_up_to(rig, "estimate", samples[:0])
    spoil(rig.out, "messages", "id = (SELECT min(id) FROM messages WHERE kind = 'spans' AND id > ?)", known)
    assert_whole(rig, samples[(samples[:, 0] < start_ns) | (samples[:, 0] >= end_ns)])
