"""The epochs that spacecraft clocks commonly count from, and which dates are believable."""

from boresight.schemas.time import DAY, count_from_iso, now_ns, utc_text

EPOCHS = {
    "1958-01-01": "CCSDS",
    "1970-01-01": "Unix",
    "1980-01-06": "GPS",
    "2000-01-01": "",
    "2000-01-01T12:00:00": "J2000",
    "1858-11-17": "MJD",
}
_EARLIEST = count_from_iso("1995-01-01")


def is_plausible(tai_ns: int) -> bool:
    return _EARLIEST <= tai_ns <= now_ns() + DAY


def plausible_dates(count_ns: int) -> dict[str, str]:
    """For each epoch that makes a count believable, its date to the minute."""
    instants = {epoch: count_from_iso(epoch) + count_ns for epoch in EPOCHS}
    return {epoch: utc_text(tai_ns)[:16] for epoch, tai_ns in instants.items() if is_plausible(tai_ns)}
