"""What the estimator tests share. The algebra here is numpy's and scipy's, not the filters'."""

import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from scipy.stats import chi2

from boresight.estimators.engine.records import BODY, Settings, State, Work, room_for
from boresight.estimators.filters.table import ESTIMATORS
from boresight.estimators.jit.records import as_records, layout, words
from boresight.estimators.output import Output
from boresight.estimators.samples import TIME

ARCSEC = math.radians(1 / 3600)
ASKEW = tuple(Rotation.from_rotvec([0.4, -1.1, 0.7]).as_quat())

STATE, SETTINGS, WORK = (layout(kind, room_for(6)) for kind in (State, Settings, Work))

every_estimator = pytest.mark.parametrize("estimator", ESTIMATORS)
gyro_driven = pytest.mark.parametrize("estimator", ["mekf", "qkf", "aekf"])


def blank(dtype):
    return as_records(np.zeros(words(dtype)), dtype)[0]


def rms(errors):
    return np.sqrt(np.mean(np.square(errors)))


def epochs(samples):
    return np.split(samples, np.flatnonzero(np.diff(samples[:, TIME])) + 1)


def assert_same_bits(one, other):
    for name in Output._fields[:5]:
        assert getattr(one, name).tobytes() == getattr(other, name).tobytes(), name
    assert one.events == other.events
    assert [part.tolist() for part in one.calibration] == [part.tolist() for part in other.calibration]


def with_each_sensor(flight, **changes):
    """The flight with the same changes to each attitude sensor."""
    measures = ("Tracker", "Vector", "Gps")
    sensors = [s.model_copy(update=changes) if type(s).__name__ in measures else s for s in flight.instruments]
    return flight.with_sensors(*sensors)


def to_angles(kalman, q):
    """The matrix from the filter's error states to three angles and the additive states."""
    if kalman.model.form == BODY:
        return np.eye(kalman.model.size)
    x, y, z, w = q
    xi = np.array([[w, -z, y], [z, w, -x], [-y, x, w], [-x, -y, -z]])
    more = kalman.model.size - 4
    return np.block([[2 * xi.T, np.zeros((3, more))], [np.zeros((more, 4)), np.eye(more)]])


def mean_bounds(count, dof=3, tail=1e-4):
    """Where the mean of so many independent chi-square values lies."""
    return chi2.ppf(tail, count * dof) / count, chi2.isf(tail, count * dof) / count
