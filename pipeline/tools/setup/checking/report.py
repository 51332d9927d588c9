"""All of the findings for one spacecraft, and their layout on the screen."""

import textwrap
from collections.abc import Iterator, Sequence

from boresight.estimators import Filter
from boresight.pipeline.tools.setup.checking.agreement import check_agreement
from boresight.pipeline.tools.setup.checking.conventions import check_conventions
from boresight.pipeline.tools.setup.checking.data import check_values
from boresight.pipeline.tools.setup.checking.findings import Cause, Edit, Finding
from boresight.pipeline.tools.setup.checking.silence import check_silence
from boresight.pipeline.tools.setup.checking.times import SHARED_TAGS, check_times
from boresight.pipeline.tools.setup.excerpt import Excerpt, SourceCounts
from boresight.pipeline.tools.setup.trial import consistency, divergences
from boresight.schemas.errors import UsageError

NO_ATTITUDE = "it finds no attitude in these samples"
_FAIR_NIS, _FEW_REJECTED = (0.4, 2.0), 0.1
_INDENT, _WIDTH = " " * 15, 110


def examine(excerpt: Excerpt, estimator: Filter, tallies: Sequence[SourceCounts] = ()) -> list[Finding]:
    findings = [*check_silence(excerpt, estimator, tallies), *check_values(excerpt), *find_mistakes(excerpt)]
    if not _has_mistake(findings):
        findings += _trial_findings(excerpt, estimator)
    return findings


def find_mistakes(excerpt: Excerpt) -> list[Finding]:
    """The tests that need no filter, which could absorb a mistake. Each stage rests on the one before."""
    findings = list(check_times(excerpt))
    if not len(excerpt.samples) or _has_mistake(findings):
        return findings
    findings += (against_gyros := list(check_conventions(excerpt, doubts_times=bool(findings))))
    if not _has_mistake(findings):
        observers = [signal for signal in excerpt.signals.values() if signal.sensor.kind != "gyro"]
        findings += check_agreement(observers, with_times=all(each.verdict != "ok" for each in against_gyros))
    return findings


def refuse_mistakes(file: str, excerpt: Excerpt, allowed: Sequence[Cause]) -> None:
    for finding in find_mistakes(excerpt):
        if (finding.verdict == "WRONG" and finding.cause not in allowed) or finding.detail == SHARED_TAGS:
            raise UsageError(
                f'{file}: spacecraft "{excerpt.spacecraft.name}": {finding.topic}: {finding.detail}. '
                "A fit would only hide that: boresight check says what to mend."
            )


def _has_mistake(findings: Sequence[Finding]) -> bool:
    return any(finding.verdict == "WRONG" for finding in findings)


def _trial_findings(excerpt: Excerpt, estimator: Filter) -> Iterator[Finding]:
    output, topic = estimator.run(estimator.start(), excerpt.samples), f"estimator {estimator.name}"
    for sensor, detail in {e.sensor: e.detail for e in output.events if e.kind == "reference_lost"}.items():
        yield Finding("warning", f'"{sensor}"', detail)
    if not len(output.tai_ns):
        yield Finding("warning", topic, NO_ATTITUDE)
        return
    found = consistency(output, estimator.sensors)
    parts = [f'"{estimator.sensors[sensor].name}" {summary}' for sensor, summary in found.items()]
    is_high = not all(nis < _FAIR_NIS[1] and rejected < _FEW_REJECTED for nis, rejected in found.values())
    if count := divergences(output):
        parts.append(f"it diverges {count:,} time{'s' * (count > 1)}")
    if is_high or any(nis <= _FAIR_NIS[0] for nis, _ in found.values()):
        advice = "calibrate, then tune" if is_high and len(excerpt.signals) > 1 else "tune"
        yield Finding("warning", topic, f"{'; '.join(parts)}. NIS should be near 1: try boresight {advice}")
    elif parts:
        yield Finding("warning" if count else "ok", topic, "; ".join(parts))


def describe_findings(findings: Sequence[Finding]) -> Iterator[str]:
    for finding in findings:
        verdict = f"  {finding.verdict}".ljust(len(_INDENT))
        yield from textwrap.wrap(
            f"{finding.topic}: {finding.detail}",
            _WIDTH,
            initial_indent=verdict,
            subsequent_indent=_INDENT,
            break_on_hyphens=False,
        )
        yield from _describe_edits("Write", finding.edits)
        for edits in finding.alternatives:
            yield from _describe_edits(
                "Or (the data cannot tell which) write" if finding.edits else "For that, write", edits
            )


def _describe_edits(lead: str, edits: Sequence[Edit]) -> Iterator[str]:
    for place, sensor in enumerate(dict.fromkeys(edit.sensor for edit in edits)):
        yield f'{_INDENT}{"and" if place else lead}, in sensor "{sensor}":'
        yield from (f"{_INDENT}    {edit.line}" for edit in edits if edit.sensor == sensor)
