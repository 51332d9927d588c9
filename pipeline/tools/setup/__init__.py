"""Getting a mission file right: drafting it, testing it against the data, and fitting its noise."""
