"""Where the Sun, the magnetic field and nadir point in GCRF, from a TLE or from telemetered positions."""

from boresight.estimators.references.modelled import References

__all__ = ["References"]
