"""Putting a run together: the folder, the bus, the workers and the server."""
