"""What crosses a boundary: Arrow records, the mission file, units and time."""
