"""Source keys that settle what a text table leaves ambiguous."""

from boresight.schemas.mission.base import Table


class TableFormat(Table):
    """Each key is detected from the file where it is left out."""

    encoding: str | None = None
    delimiter: str | None = None
