"""`boresight check`: what was decoded, and whether the mission file agrees with it."""
