"""Settings of the Python interpreter, for a process that is given over to one run."""

import gc
import sys
import time

_OLDEST_GENERATION = 2
_STARTING_S = 300.0


def keep_pauses_short() -> None:
    """Live estimates wait for whichever thread has the GIL, and for every garbage collection."""
    sys.setswitchinterval(0.001)
    started_by = time.monotonic() + _STARTING_S

    # Modules, kernels and stages last as long as the process, and walking them takes 0.1 s. Later objects are not
    # frozen, since a stage that is given up in a rebalance must still be collected.
    def freeze_survivors(phase: str, info: dict[str, int]) -> None:
        if phase == "stop" and info["generation"] == _OLDEST_GENERATION and time.monotonic() < started_by:
            gc.freeze()

    gc.callbacks.append(freeze_survivors)
