"""`boresight tune`: noise values by innovation likelihood."""
