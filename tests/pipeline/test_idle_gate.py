import threading

import pytest

from boresight.pipeline.runtime.idle_gate import IdleGate


def waiter(idle_gate, seconds):
    thread = threading.Thread(target=idle_gate.wait, args=(seconds,), daemon=True)
    thread.start()
    return thread


def ends(thread, within=60):
    thread.join(within)
    return not thread.is_alive()


def test_a_lull_begins_when_the_last_busy_stage_rests():
    idle_gate = IdleGate()
    with idle_gate.put_off():
        with idle_gate.put_off():
            archive = waiter(idle_gate, 600)
        assert not ends(archive, within=0.2)
    assert ends(archive)


@pytest.mark.parametrize("patience", [0.05, -1])
def test_the_archive_goes_on_without_a_lull_once_its_patience_is_spent(patience):
    idle_gate = IdleGate()
    with idle_gate.put_off():
        assert ends(waiter(idle_gate, patience))


def test_a_stage_that_fails_is_no_longer_busy():
    idle_gate = IdleGate()
    with pytest.raises(OSError), idle_gate.put_off():
        raise OSError
    assert ends(waiter(idle_gate, 600))
