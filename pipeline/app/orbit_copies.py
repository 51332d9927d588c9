"""Each version of a TLE file leaves a copy in the output folder. These would pile up, at one a day or more."""

import os
import time
from contextlib import suppress
from pathlib import Path

from boresight.pipeline.storage.folder import ORBITS
from boresight.schemas.mission import Mission

# Other processes may still be using one, or need it to replay their last steps.
_KEPT_AFTER_USE_S = 86_400.0


def prune_orbit_copies(folder: Path, *in_use: Mission) -> None:
    """A copy's time of modification says when it was last known to be in use."""
    names = {Path(craft.tle).name for mission in in_use for craft in mission.spacecraft if craft.tle}
    for copy in (folder / ORBITS).glob("*.tle"):
        with suppress(OSError):
            if copy.name in names:
                os.utime(copy)
            elif copy.stat().st_mtime < time.time() - _KEPT_AFTER_USE_S:
                copy.unlink()
