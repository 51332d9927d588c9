"""Metric families that a scrape formats without holding up the pipeline."""

import time
from collections.abc import Iterable, Iterator

from prometheus_client import Metric
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily
from prometheus_client.samples import Sample

# The pipeline shares the interpreter's lock with a scrape, which so works in bursts of a few milliseconds.
_BURST_SAMPLES, PAUSE_S = 250, 0.004

Series = Iterable[tuple[dict[str, str], float | None]]


def family(name: str, help: str, series: Series) -> Metric:
    name = f"boresight_{name}"
    made = (CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily)(name, help)
    made.samples = _Paced(Sample(name, labels, value) for labels, value in series if value is not None)
    return made


class _Paced(list[Sample]):
    """prometheus_client formats all samples in one call, so the only place to pause is in the list that it walks."""

    def __iter__(self) -> Iterator[Sample]:
        for start in range(0, len(self), _BURST_SAMPLES):
            time.sleep(PAUSE_S if len(self) > _BURST_SAMPLES else 0)
            yield from self[start : start + _BURST_SAMPLES]
