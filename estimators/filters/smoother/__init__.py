"""The fixed-interval smoother, for every estimator that is a Kalman filter."""

from boresight.estimators.filters.smoother.passes import Smoothed, check_smoothable, smooth

__all__ = ["Smoothed", "check_smoothable", "smooth"]
