"""Prometheus metrics, worked out at each scrape from what this process owns at that moment."""

import itertools
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from prometheus_client import CollectorRegistry, Metric, ProcessCollector, generate_latest
from prometheus_client.core import HistogramMetricFamily
from prometheus_client.registry import Collector

from boresight.pipeline.bus.interface import Bus, BusUnavailable
from boresight.pipeline.runtime.progress import read_progress
from boresight.pipeline.runtime.run_state import RunState
from boresight.pipeline.runtime.worker import Worker
from boresight.pipeline.stages.monitor.stage import Monitor
from boresight.pipeline.stages.reorder.stage import LATENESS_BOUNDS_S
from boresight.pipeline.web.routes import Response
from boresight.pipeline.web.server.families import PAUSE_S, Series, family
from boresight.pipeline.web.server.housekeeping import housekeeping
from boresight.schemas.time import unix_from_tai

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"

# The metric for each column of the monitor's summary, and its help.
OF_SPACECRAFT = {
    "heard_at": ("last_heard_timestamp_seconds", "When the newest estimate reached the monitor."),
    "estimated_at": ("estimate_timestamp_seconds", "The time that the newest estimate is for."),
    "sigma": ("attitude_sigma_radians", "Attitude 1-sigma on the worst axis."),
    "sigma_growth": ("attitude_sigma_growth_ratio", "Recent attitude sigma over its usual level."),
    "process_noise": ("process_noise", "The adaptive process noise, in the estimator's own unit."),
    "noise_trend": ("process_noise_trend_ratio", "Recent adaptive process noise over its usual level."),
    "divergences": ("divergences_total", "Times that the filter diverged or failed."),
    "resets": ("resets_total", "Times that the filter was reset."),
    "warnings": ("warnings_total", "Events of severity warning or critical from the estimator and the monitor."),
}
OF_SENSOR = {
    "nis": ("nis_ratio", "Windowed NIS per degree of freedom; 1 is consistent."),
    "mean": ("innovation_mean_ratio", "Windowed signed innovation over its sigma, on the worst axis."),
    "correlation": ("innovation_correlation_ratio", "Correlation of successive innovations, on the worst axis."),
    "rejected": ("rejected_ratio", "The share of recent samples that the gate rejected."),
    "silence": ("sensor_silence_seconds", "How long the sensor has been silent while other telemetry went on."),
}
# For each stage, the metric for each of its totals, and its help.
OF_STAGE = {
    "ingest": {
        "received": ("received_total", "Packets or table rows read."),
        "decoded": ("decoded_total", "Packets or table rows that gave samples."),
        "ignored": ("ignored_total", "Packets or table rows that no sensor reads."),
        "rejected": ("rejected_total", "Packets or table rows that could not be used."),
        "dead_letters": ("dead_letters_total", "Dead letters stored."),
    },
    "reorder": {
        "samples": ("samples_total", "Samples that arrived, repeats included."),
        "measurements": ("measurements_total", "Distinct samples settled."),
        "duplicates": ("duplicates_total", "Samples dropped as exact repeats."),
        "conflicts": ("conflicts_total", "Samples that differed from another of the same sensor and time."),
        "late": ("late_samples_total", "Samples that arrived after their time had settled."),
        "set_aside": ("set_aside_samples_total", "Samples kept from the filter as too late or wrongly timed."),
        "future": ("future_samples_total", "Samples set aside as ahead of the wall clock."),
        "excluded": ("excluded_samples_total", "Samples set aside because the mission file says so."),
        "reruns": ("reruns_total", "Re-runs of a filter for backfill."),
    },
    "estimate": {
        "estimates": ("estimates_total", "Settled estimates published, re-runs included."),
        "live": ("live_estimates_total", "Live estimates published."),
        "innovations": ("innovations_total", "Innovations published, re-runs included."),
    },
}

_BURST_ROWS = 50


class Metrics(Collector):
    def __init__(self, bus: Bus, workers: Sequence[Worker], state: RunState, folder: Path) -> None:
        self._bus, self._workers, self._state, self._folder = bus, workers, state, folder
        self._registry = CollectorRegistry()
        self._registry.register(self)
        ProcessCollector(registry=self._registry)

    def response(self) -> Response:
        return Response(generate_latest(self._registry), CONTENT_TYPE)

    def collect(self) -> Iterator[Metric]:
        yield from housekeeping(self._state, self._bus, self._folder)
        yield from self._of_workers()
        yield from self._of_stages()
        yield from self._of_fleet()

    def _of_workers(self) -> Iterator[Metric]:
        now = time.monotonic()
        of_stage = {worker.group: [w for w in self._workers if w.group == worker.group] for worker in self._workers}
        ages = (({"stage": group}, now - min(each.stepped_at for each in own)) for group, own in of_stage.items())
        yield family("stage_turn_age_seconds", "Time since the stage last finished a turn.", ages)
        owned = (({"stage": group}, sum(len(each.totals) for each in own)) for group, own in of_stage.items())
        yield family("stage_partitions", "Partitions that this process owns.", owned)
        try:
            groups = read_progress(self._bus).groups
        except BusUnavailable:
            groups = {}
        yield family("bus_up", "Whether the bus can be reached.", [({}, bool(groups))])
        # Every process reports every stage, so that one with no worker left shows its backlog too.
        lag = (({"stage": name}, max(group.lag.total(), 0)) for name, group in groups.items())
        yield family("lag_messages", "Messages that wait for the stage, over all workers.", lag)
        lag = (({"stage": name}, max(group.lag_bytes.total(), 0)) for name, group in groups.items())
        yield family("lag_bytes", "Bytes that wait for the stage, over all workers.", lag)
        damaged: Series = [({}, sum(group.totals["damaged_files"] for group in groups.values()))] if groups else []
        yield family("archive_damaged_files_total", "Archive files set aside as damaged, over all workers.", damaged)

    def _of_stages(self) -> Iterator[Metric]:
        """Totals travel with a partition, so each partition is a series of its own and never jumps."""
        totals: dict[str, dict[str, Counter[str]]] = {group: {} for group in OF_STAGE}
        for worker in self._workers:
            if worker.group in totals:
                totals[worker.group] |= {str(partition): own for partition, own in worker.totals.items()}
        for group, metrics in OF_STAGE.items():
            for total, (name, help) in metrics.items():
                yield family(name, help, [({"partition": p}, own[total]) for p, own in totals[group].items()])
        lateness = HistogramMetricFamily(
            "boresight_lateness_seconds",
            "How far a live sample was behind its spacecraft's newest on arrival.",
            labels=["partition"],
        )
        for partition, own in totals["reorder"].items():
            lateness.add_metric([partition], _buckets(own), own["lateness_ms"] / 1000)
        yield lateness

    def _of_fleet(self) -> Iterator[Metric]:
        stages = [stage for worker in self._workers for stage in worker.stages.values() if isinstance(stage, Monitor)]
        fleet = [({"spacecraft": row["spacecraft"]}, row) for stage in stages for row in _summary_rows(stage)]
        health = ((of | {"estimator": row["estimator"] or "", "state": row["health"]}, 1) for of, row in fleet)
        yield family("health", "1 for the health of the newest estimate; other states are absent.", health)
        alarms = ((of | a | {"sensor": a["sensor"] or ""}, 1) for of, row in fleet for a in row["alarms"])
        yield family("alarm", "1 for each of the monitor's alarms that is on.", alarms)
        bias = ((of | {"axis": axis}, row[f"bias_{axis}"]) for of, row in fleet for axis in "xyz")
        yield family("gyro_bias_radians_per_second", "Estimated gyro bias, in body axes.", bias)
        for column, (name, help) in OF_SPACECRAFT.items():
            yield family(name, help, _series(fleet, column))
        sensors = [(of | {"sensor": sensor["name"]}, sensor) for of, row in fleet for sensor in row["sensors"]]
        for column, (name, help) in OF_SENSOR.items():
            yield family(name, help, _series(sensors, column))
        apart = (({"spacecraft": c, "sensor": s}, angle) for stage in stages for c, s, angle in stage.fleet.distances())
        yield family("sensor_distance_radians", "How far a compared sensor is from the estimate.", apart)
        fitted = [row for stage in stages for row in stage.fleet.calibration()]
        labels = [{"spacecraft": craft, "sensor": sensor, "parameter": name} for craft, sensor, name, *_ in fitted]
        values, sigmas = (row[3] for row in fitted), (row[4] for row in fitted)
        yield family("calibration_value", "A fitted parameter, as its mission key.", zip(labels, values, strict=True))
        yield family("calibration_sigma", "The 1-sigma of a fitted parameter.", zip(labels, sigmas, strict=True))


def _series(rows: list[tuple[dict[str, str], dict[str, Any]]], column: str) -> Series:
    return ((labels, row[column]) for labels, row in rows)


def _summary_rows(monitor: Monitor) -> Iterator[dict[str, Any]]:
    summary = monitor.fleet.summary()
    tai_ns = summary.column("tai_ns")
    estimated_at, unknown = unix_from_tai(tai_ns.fill_null(0).to_numpy()) / 1e9, np.asarray(tai_ns.is_null())
    summary = summary.append_column("estimated_at", pa.array(estimated_at, mask=unknown))
    for start in range(0, len(summary), _BURST_ROWS):
        yield from summary.slice(start, _BURST_ROWS).to_pylist()
        time.sleep(PAUSE_S)


def _buckets(totals: Counter[str]) -> list[tuple[str, float]]:
    counts = itertools.accumulate(totals[f"lateness_le_{bound}"] for bound in (*LATENESS_BOUNDS_S, "inf"))
    return list(zip([*(str(float(bound)) for bound in LATENESS_BOUNDS_S), "+Inf"], counts, strict=True))
