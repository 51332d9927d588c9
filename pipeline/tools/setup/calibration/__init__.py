"""`boresight calibrate`: each sensor's constant errors, by batch least squares that owes nothing to the filters."""
