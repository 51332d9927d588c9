"""`boresight init`: a mission file drafted from the names, units and values in the data."""
