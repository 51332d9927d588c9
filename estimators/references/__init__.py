"""Where the spacecraft is, and where the Sun, the magnetic field and nadir point in GCRF."""

from boresight.estimators.references.frames import gcrf_from_itrf, lvlh_frame
from boresight.estimators.references.modelled import References
from boresight.estimators.references.orbit import Orbit

__all__ = ["Orbit", "References", "gcrf_from_itrf", "lvlh_frame"]
