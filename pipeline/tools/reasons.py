"""Grouping dead letters by their reason."""

import re

# A sensor's name, which stays; or a quoted cell or a number.
_PARTICULARS = re.compile(r'(sensor "[^"]*")|(?<=holds )".*|\b(?:0x[0-9a-fA-F]+|\d[\d.,]*)')


def kind_of_reason(reason: str) -> str:
    """Reasons that differ only in the values that they quote are of one kind."""
    return _PARTICULARS.sub(lambda found: found[1] or "#", reason)
