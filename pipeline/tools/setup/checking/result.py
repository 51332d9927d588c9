"""`check` as a function."""

from collections.abc import Callable
from dataclasses import dataclass

from boresight.pipeline.core.filters import build_filter
from boresight.pipeline.tools.setup.checking.data import check_input, describe_sensors, describe_source
from boresight.pipeline.tools.setup.checking.findings import Finding
from boresight.pipeline.tools.setup.checking.report import NO_ATTITUDE, describe_findings, examine
from boresight.pipeline.tools.setup.request import Data
from boresight.pipeline.tools.setup.wording import Transcript


@dataclass(frozen=True, repr=False)
class CheckResult:
    """As text, it is what the command prints."""

    findings: dict[str, list[Finding]]  # by spacecraft
    _text: str

    def count(self, verdict: str) -> int:
        return sum(finding.verdict == verdict for own in self.findings.values() for finding in own)

    @property
    def ok(self) -> bool:
        """Nothing is WRONG, and some spacecraft gives an attitude."""
        is_usable = any(all(finding.detail != NO_ATTITUDE for finding in own) for own in self.findings.values())
        return is_usable and not self.count("WRONG")

    def __repr__(self) -> str:
        return self._text


def check(data: Data, show: Callable[[str], None] = lambda _: None) -> CheckResult:
    """`show` is given each line as soon as it is known."""
    transcript = Transcript(show)
    for tally in data.tallies:
        transcript.add(describe_source(tally))
    findings = {}
    for excerpt in data.excerpts:
        craft = excerpt.spacecraft
        transcript.add(["", f'Spacecraft "{craft.name}"', *describe_sensors(excerpt), ""])
        tallies = [tally for tally in data.tallies if any(tap.spacecraft.name == craft.name for tap in tally.feed.taps)]
        findings[craft.name] = examine(excerpt, build_filter(data.mission, craft), tallies)
        if excerpt is data.excerpts[0]:
            findings[craft.name][:0] = check_input(data)
        transcript.add(describe_findings(findings[craft.name]))
    return CheckResult(findings, str(transcript))
