"""Attitude and body rate from a fleet's telemetry."""

TYPE_CHECKING = False  # importing `typing` would cost more than all the rest of this
if TYPE_CHECKING:
    from os import PathLike

    from boresight.pipeline.tools.export.results import Results


def open(folder: "str | PathLike[str]") -> "Results":
    """The products in the output folder of a run, as Arrow tables or scipy rotations."""
    from boresight.pipeline.tools.export.results import Results

    return Results(folder)
