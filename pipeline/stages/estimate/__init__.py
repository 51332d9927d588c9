"""Runs a filter for each spacecraft: once over settled samples, and provisionally over those that are not.

The live estimate is a throw-away copy of the settled filter. `window` takes in its samples, `plan` says which runs of
the filter they call for, `serve` makes those runs for a whole fleet in one kernel, and `live` holds the arrays.
"""
