"""The fault campaign: how soon each fault raises an alarm, whether rows mislead, and which sensor is blamed.

python -m benchmarks.faults [ROW ...] [--seeds N] [--cache DIR]

Times are in seconds from the fault's onset, median / worst. Shares are of the rows after the deadline, in the worst
seed for misleading rows and on average for `nominal` ones. A row is misleading if it is `nominal` and over 5 sigma
wrong about an axis. Blame is right if the filter's events name the faulty sensor and never a sound one.
"""

import math
from collections import Counter
from typing import Literal, NamedTuple

import numpy as np

from benchmarks import campaign
from benchmarks.fault_cases import CASES, ONSET, Case
from boresight.estimators import Event
from boresight.pipeline.stages.monitor.watch import Rows, Watch
from boresight.pipeline.tools import simulator as sim

LEAST_RIGHT = 0.95
_NO_BLAME = ("initialized", "reset", "recovered", "gap")  # these name a sensor that is trusted, or none
_ECLIPSE = ("sensor_stale", "sun")  # with a fixed reference, the monitor cannot know that it is a Sun sensor


class Outcome(NamedTuple):
    alarm: Event | None  # the first warning or worse since the onset, from the filter or the monitor
    to_alarm: float  # seconds, or infinity
    to_recover: float  # from the fault's end, until rows are `nominal` and right for good
    misleading: float
    nominal: float
    error: float  # rms total angle after the deadline, in arcsec
    blame: Literal["right", "undecided", "wrong"]
    resets: int


def all_events(flown: campaign.Flown) -> list[Event]:
    """The filter's and the monitor's."""
    watch = Watch(flown.filter)
    events = flown.output.events + watch.run(watch.start(), Rows.of(flown.samples, flown.output))
    return sorted(events, key=lambda event: event.tai_ns)


def watched(flight: sim.Flight) -> tuple[sim.Result, list[Event]]:
    """Any flight through the real filter and monitor, with the events of both."""
    flown = campaign.fly(flight)
    return sim.Result(flight, flown.output), all_events(flown)


def fly(name: str, seed: int = 0, estimator=None, options=None, cache=None) -> campaign.Flown:
    case = CASES[name]
    return campaign.fly(case.flight.with_faults(case.fault).but(seed=seed), estimator, options, cache)


def outcome(case: Case, flown: campaign.Flown) -> Outcome:
    flight, t, nominal, wrong = flown.flight, flown.t, flown.nominal, flown.wrong
    onset_ns = flight.tai_ns(ONSET)
    warnings = [event for event in all_events(flown) if event.tai_ns >= onset_ns and event.severity != "info"]
    alarm = next((event for event in warnings if (event.kind, event.sensor) != _ECLIPSE), None)
    own_events = [event for event in flown.output.events if event.tai_ns >= onset_ns]
    named = {event.sensor for event in own_events if event.kind not in _NO_BLAME} - {None}
    if case.judges_rate:
        result = sim.Result(flight, flown.output)
        wrong |= (abs(result.rate_error()) > campaign.WRONG_SIGMAS * result.columns("sigma_wx", 3)).any(axis=1)
    judged, ends = t >= ONSET + (case.deadline or 0), ONSET + (case.fault.duration or 0)
    troubled = np.append(ends, t[wrong | ~nominal]).max()
    return Outcome(
        alarm,
        float(flight.seconds(alarm.tai_ns)) - ONSET if alarm else math.inf,
        troubled - ends if troubled < t[-1] else math.inf,
        float((wrong & nominal)[judged].mean()),
        float(nominal[judged].mean()),
        math.sqrt(3 * np.mean(flown.error[judged] ** 2)) / sim.ARCSEC,
        "wrong" if named - {case.culprit} else "right" if named else "undecided",
        sum(event.kind == "reset" for event in own_events),
    )


def shortfalls(case: Case, outcomes: list[Outcome]) -> list[str]:
    blame = Counter(each.blame for each in outcomes)
    # Where the data cannot decide, the filter must say so, and not guess.
    fair = blame["right"] + (0 if case.decidable else blame["undecided"])
    met = {
        "alarm": case.alarm_within is None or all(each.to_alarm <= case.alarm_within for each in outcomes),
        "misleading": case.deadline is None or all(each.misleading <= case.most_misleading for each in outcomes),
        "nominal": np.mean([each.nominal for each in outcomes]) >= case.least_nominal,
        "blame": case.culprit is None or fair >= LEAST_RIGHT * len(outcomes),
    }
    return [target for target, is_met in met.items() if not is_met]


def _spread(seconds: list[float]) -> str:
    finite = [each for each in seconds if math.isfinite(each)]
    never = f" ({len(seconds) - len(finite)} never)" if len(finite) < len(seconds) else ""
    return f"{np.median(finite):.0f} / {max(finite):.0f}{never}" if finite else "never"


def _cells(case: Case, outcomes: list[Outcome]) -> list[object]:
    _, to_alarm, to_recover, misleading, nominal, error, blame, resets = zip(*outcomes, strict=True)
    return [
        _spread(to_alarm),
        "none" if case.deadline is None else case.deadline,
        f"{max(misleading):.2%}",
        f"{np.mean(nominal):.0%}",
        f"{np.median(error):,.0f}",
        _spread(to_recover),
        "yes" if case.decidable else "no",
        " / ".join(str(blame.count(verdict)) for verdict in ("right", "undecided", "wrong")),
        max(resets),
    ]


def main() -> None:
    args = campaign.parse_arguments(__doc__, list(CASES), seeds=100)
    campaign.print_header(
        *("Fault", "To alarm", "Deadline", "Misleading", "`nominal`", "Error, arcsec", "To recover", "Decidable"),
        *("Blame: right / undecided / wrong", "Most resets", "Short"),
    )
    short = []
    for name in args.rows:
        outcomes = []
        for seed in args.seeds:
            flown = fly(name, seed, args.estimator, cache=args.cache)
            outcomes.append(outcome(CASES[name], flown))
            if args.events:
                campaign.print_events(flown.flight, all_events(flown))
        missed = shortfalls(CASES[name], outcomes)
        campaign.print_row(name, *_cells(CASES[name], outcomes), ", ".join(missed))
        short += [name] * bool(missed)
    if short:
        raise SystemExit(f"{len(short)} of {len(args.rows)} faults fall short of a target")


if __name__ == "__main__":
    main()
