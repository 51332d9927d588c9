"""Estimates on their way to Yamcs as parameter values."""

import math
from collections import deque
from typing import Any

import numpy as np
import pyarrow as pa
import structlog

from boresight.estimators import HEALTH
from boresight.pipeline.core.partitions import UNKNOWN, PartitionIndex, runs
from boresight.pipeline.stages.ingest.sources.yamcs.server import Server
from boresight.pipeline.tools.yamcs.declarations import NUMBERS, subsystems
from boresight.schemas.errors import UsageError
from boresight.schemas.mission import Mission, Spacecraft
from boresight.schemas.mission.yamcs import YamcsOutput
from boresight.schemas.time import EARLIEST, SECOND, unix_from_tai

log = structlog.get_logger()

MOST_WAITING = 20_000  # rows; the oldest give way
_ROWS_PER_CALL = 200
_LEAST_EXPIRY_S = 10.0


class ParameterSender:
    def __init__(self, mission: Mission, output: YamcsOutput) -> None:
        self._output, self._subsystems = output, subsystems(mission, output)
        fleet = tuple(craft for craft in mission.spacecraft if craft.name in self._subsystems)
        self._fleet = PartitionIndex(mission.with_spacecraft(fleet))
        self._products = [output.product or _usual_product(craft) for craft in fleet]
        self._step_ns = round(output.step * SECOND)
        self._last_step = np.full(len(fleet), EARLIEST // self._step_ns)
        self._expiry_ms = round(1000 * max(3 * output.step, _LEAST_EXPIRY_S))
        self._waiting: deque[pa.RecordBatch] = deque()
        self._waiting_rows = self._dropped = 0
        self._checked: Server | None = None

    @property
    def has_work(self) -> bool:
        return bool(self._waiting)

    def wants(self, product: str) -> bool:
        return product in self._products

    def take(self, product: str, rows: pa.RecordBatch) -> None:
        """Keep each spacecraft's first row in each step. A display must not go back in time when backfill does."""
        steps = unix_from_tai(rows.column("tai_ns").to_numpy()) // self._step_ns
        keep = np.zeros(len(rows), bool)
        for index, own in runs(self._fleet.spacecraft_of(rows)):
            if index != UNKNOWN and self._products[index] == product:
                reached = np.append(self._last_step[index], steps[own])
                if product == "estimates":
                    reached = np.maximum.accumulate(reached)
                keep[own], self._last_step[index] = np.diff(reached) != 0, reached[-1]
        kept = rows.select(["spacecraft", "tai_ns", "health", *NUMBERS]).filter(keep)
        self._waiting += (kept[at : at + _ROWS_PER_CALL] for at in range(0, len(kept), _ROWS_PER_CALL))
        self._waiting_rows += len(kept)
        while self._waiting_rows > MOST_WAITING:
            self._dropped += self._pop()

    def send(self, server: Server) -> None:
        """Some of what waits."""
        from yamcs.client.core.helpers import delimit_protobuf

        self._check_setup(server)
        rows: list[dict[str, Any]] = []
        for batch in self._waiting:
            if len(rows) < _ROWS_PER_CALL:
                rows += batch.to_pylist()
        path = f"/parameter-values/{{instance}}/streams/{self._output.stream}:load"
        body = delimit_protobuf(map(self._request, rows))
        server.call("POST", path, data=body, headers={"Content-Type": "application/protobuf"})
        left = self._waiting_rows - len(rows)
        while self._waiting_rows > left:
            self._pop()
        if self._dropped:
            log.warning("estimates were left out while Yamcs was behind", url=server.url, count=self._dropped)
            self._dropped = 0

    def _pop(self) -> int:
        count = len(self._waiting.popleft())
        self._waiting_rows -= count
        return count

    def _request(self, row: dict[str, Any]) -> Any:
        from yamcs.protobuf.pvalue.pvalue_service_pb2 import LoadParameterValuesRequest

        known = (name for name in NUMBERS if row[name] is not None and math.isfinite(row[name]))
        values = {name: {"type": "DOUBLE", "doubleValue": row[name]} for name in known}
        label = row["health"]
        values["health"] = {"type": "ENUMERATED", "stringValue": label, "sint64Value": HEALTH.index(label)}
        system = f"/{self._output.system}/{self._subsystems[row['spacecraft']]}"
        seconds, nanos = divmod(int(unix_from_tai(row["tai_ns"])), SECOND)
        shared = {"generationTime": {"seconds": seconds, "nanos": nanos}, "expiresIn": self._expiry_ms}
        updates = [{"parameter": f"{system}/{name}", "value": value, **shared} for name, value in values.items()]
        return LoadParameterValuesRequest(values=updates)

    def _check_setup(self, server: Server) -> None:
        """Yamcs's own answers to these faults do not say what is wrong."""
        if server is self._checked:
            return
        server.get(f"/archive/{{instance}}/streams/{self._output.stream}")
        listed = server.pages("/mdb/{instance}/space-systems", "spaceSystems", q=self._output.system)
        declared = {system["qualifiedName"] for system in listed}
        for name in (f"/{self._output.system}/{subsystem}" for subsystem in self._subsystems.values()):
            if name not in declared:
                raise UsageError(f"{server.url}: its mission database lacks {name}. Add what `boresight xtce` writes.")
        self._checked = server


def _usual_product(craft: Spacecraft) -> str:
    return "live" if any(source.is_live for source in craft.sources) else "estimates"
