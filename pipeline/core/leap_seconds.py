"""How long the table of leap seconds can be relied on.

The table in use is pyerfa's, which has no expiry date. tzdata carries the IERS list, which has one.
"""

import re
from datetime import UTC, datetime, timedelta
from functools import cache
from importlib import resources

from boresight.schemas.time import SECOND, tai_from_unix

ADVICE = "Upgrade the packages tzdata and pyerfa, and restart."


@cache
def table_expiry() -> float:
    """In Unix seconds."""
    return expiry_by(resources.files("tzdata").joinpath("zoneinfo", "leapseconds").read_text(encoding="utf-8"))


def expiry_by(iers_list: str) -> float:
    """The list's own expiry, or the first of its leap seconds that the table in use lacks."""
    for date in re.findall(r"^Leap\s+(\d+\s+\w+\s+\d+)", iers_list, re.MULTILINE):
        midnight = int((datetime.strptime(date, "%Y %b %d").replace(tzinfo=UTC) + timedelta(days=1)).timestamp())
        before, after = tai_from_unix([(midnight - 1) * SECOND, midnight * SECOND])
        if after - before == SECOND:
            return midnight
    expires = re.search(r"^#expires (\d+)", iers_list, re.MULTILINE)
    return int(expires[1]) if expires else 0
