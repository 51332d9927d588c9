"""Writes one large step in a process of its own, which takes neither the GIL nor lasting memory from live estimates.

The child is given the step's batches on its input, and commits the same journal that the stage would. So whatever
becomes of it, the journal says what is stored, and the stage can store the rest.
"""

import json
import os
import signal
import struct
import subprocess
import sys
import threading
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import IO

import structlog

from boresight.pipeline.core.imports import spare_arrow_pandas
from boresight.pipeline.runtime.stage import InputBatch
from boresight.pipeline.stages.archive.writing import Written, write_step
from boresight.pipeline.storage.journal import Journal
from boresight.pipeline.storage.survey import Owner
from boresight.schemas import records

log = structlog.get_logger()
_LENGTH = struct.Struct("<q")
_NICENESS = 2  # live estimates come first, but on a crowded machine a step must still end before the health check
_INSTALLED_AT = os.path.getmtime(__file__)  # another release may be installed under a run


def write_in_own_process(
    journal: Journal, inputs: list[InputBatch], sent_bytes: int, give_way: Callable[[], None]
) -> Written:
    """As `write_step`, except that it may fail and store nothing. `journal` is out of date afterwards."""
    request = {
        "installed_at": _INSTALLED_AT,
        "root": str(journal.root),
        "owner": journal.owner,
        "backfill_s": journal.backfill_s,
        "offset": journal.offset,
        "at_least": journal.at_least,
        "sent_bytes": sent_bytes,
        "inputs": [(each.offset, list(each.batches)) for each in inputs],
    }
    command, environment = (
        [sys.executable, "-P", "-m", __name__],
        os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
    )
    written, pipe = None, subprocess.PIPE
    with (
        suppress(OSError),  # it could not be started, or ended before it had read everything
        subprocess.Popen(command, stdin=pipe, stdout=pipe, env=environment, start_new_session=True) as child,
    ):
        assert child.stdin
        assert child.stdout
        _send(child.stdin, json.dumps(request).encode())
        for batch in (batch for each in inputs for batch in each.batches.values()):
            give_way()
            _send(child.stdin, records.to_bytes(batch))
        child.stdin.flush()
        for said in (json.loads(line) for line in child.stdout if line.startswith(b"{") and line.endswith(b"\n")):
            if "written" in said:
                written = Written(*said["written"])
            else:
                getattr(log, said.pop("level"))(**said)
    if written is None:
        log.warning("the archive's own process did not finish its step, so the run takes it over")
    return written or Written()


def _send(pipe: IO[bytes], data: bytes | memoryview) -> None:
    pipe.write(_LENGTH.pack(len(data)))
    pipe.write(data)


def _receive(pipe: IO[bytes]) -> bytes:
    (size,) = _LENGTH.unpack(pipe.read(_LENGTH.size))
    if len(data := pipe.read(size)) < size:
        raise EOFError
    return data


def _end_with_parent() -> None:
    """The input closes when the run ends, however it ends. The journal makes stopping safe at any point."""
    os.read(sys.stdin.fileno(), 1)
    os._exit(1)


def _main() -> None:
    signal.signal(signal.SIGTERM, signal.SIG_IGN)  # a service manager sends it to all, and the run then waits for this
    os.nice(_NICENESS)
    spare_arrow_pandas()
    structlog.configure(processors=[structlog.processors.add_log_level, structlog.processors.JSONRenderer()])
    request = json.loads(_receive(pipe := sys.stdin.buffer))
    if request["installed_at"] != _INSTALLED_AT:
        return
    inputs = [
        InputBatch({kind: records.from_bytes(_receive(pipe)) for kind in kinds}, offset)
        for offset, kinds in request["inputs"]
    ]
    threading.Thread(target=_end_with_parent, daemon=True).start()
    journal = Journal(Path(request["root"]), Owner(*request["owner"]), request["backfill_s"])
    journal.at_least = Counter(request["at_least"])
    if journal.offset == request["offset"]:
        print(json.dumps({"written": write_step(journal, inputs, request["sent_bytes"])}), flush=True)


if __name__ == "__main__":
    try:
        _main()
    except Exception:  # the stage does the step again, and reports what it meets
        sys.exit(1)
