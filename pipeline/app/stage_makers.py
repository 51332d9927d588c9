"""How each group's stage is made."""

from functools import partial
from pathlib import Path

from boresight.pipeline.bus.interface import GROUPS, Bus
from boresight.pipeline.runtime.idle_gate import IdleGate
from boresight.pipeline.runtime.worker import MakeStage
from boresight.pipeline.stages.archive.stage import Archiver
from boresight.pipeline.stages.estimate.stage import Estimate
from boresight.pipeline.stages.ingest.inputs import OpenReader
from boresight.pipeline.stages.ingest.router import Router
from boresight.pipeline.stages.ingest.stage import Ingest
from boresight.pipeline.stages.monitor.stage import Monitor
from boresight.pipeline.stages.reorder.stage import Reorder
from boresight.schemas.mission import Mission


def stage_makers(
    mission: Mission, bus: Bus, out: Path, reader: OpenReader, idle_gate: IdleGate
) -> dict[str, MakeStage]:
    archivers = (group for group in GROUPS if group.startswith("archive"))
    return {
        "ingest": partial(Ingest, router=Router(mission, bus.partition_count), open_reader=reader, poll_s=bus.poll_s),
        "reorder": partial(Reorder, root=out),
        "estimate": Estimate,
        "monitor": Monitor,
        **{
            group: partial(Archiver, root=out, topic=GROUPS[group], bus=bus, idle_gate=idle_gate) for group in archivers
        },
    }
