"""Sensors that gave no sample: which of them matter."""

from collections.abc import Iterator, Sequence

from boresight.estimators import Filter, table
from boresight.pipeline.tools.setup.checking.findings import Finding
from boresight.pipeline.tools.setup.excerpt import Excerpt, SourceCounts

_LOOK = "Look at its packet, fields, unit and valid keys"


def check_silence(excerpt: Excerpt, estimator: Filter, tallies: Sequence[SourceCounts]) -> Iterator[Finding]:
    sensors = excerpt.spacecraft.sensors
    silent = {index for index in range(len(sensors)) if not len(excerpt.of(index))}
    # With no sample at all, the input is at fault rather than any sensor.
    needed = _needed(excerpt, estimator, silent) if len(excerpt.samples) else set()
    advice = _LOOK + (", or listen for longer with --wait" if any(t.feed.source.is_live for t in tallies) else "")
    for index in sorted(silent):
        name = f'"{sensors[index].name}"'
        reasons = (tally.examples[kind].reason for tally in tallies for kind, _ in tally.reasons.most_common())
        if reason := next((r.partition(f"sensor {name}: ")[2] for r in reasons if f"sensor {name}: " in r), None):
            yield Finding("WRONG", name, f"its samples come, and all are rejected: {reason}")
        elif index in needed:
            yield Finding("WRONG", name, f"it gave no sample, and the estimator {estimator.name} needs it. {advice}")
        else:
            yield Finding("warning", name, f"it gave no sample. {advice}")


def _needed(excerpt: Excerpt, estimator: Filter, silent: set[int]) -> set[int]:
    """Those that no sensor that was heard can stand in for."""
    fused = {index: sensor for index, sensor in enumerate(estimator.sensors) if not sensor.is_compared}
    groups = [{i for i in fused if isinstance(fused[i], kinds)} for kinds in table.find(estimator.name).needs]
    craft = excerpt.spacecraft
    heard = (craft.sensors[index] for index in fused.keys() - silent)
    models = (getattr(sensor, "reference", None) or getattr(sensor, "relative_to", None) for sensor in heard)
    if craft.tle is None and any(isinstance(model, str) and model != "sun" for model in models):
        groups.append({index for index in fused if craft.sensors[index].kind == "position"})
    return {index for group in groups if group <= silent for index in group}
