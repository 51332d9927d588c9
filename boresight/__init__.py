"""Attitude and body rate from a fleet's telemetry."""
