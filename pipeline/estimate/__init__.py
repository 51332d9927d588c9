"""Runs a filter for each spacecraft: once over settled samples, and provisionally over those that are not."""
