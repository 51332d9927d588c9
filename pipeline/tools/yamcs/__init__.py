"""The way back to Yamcs: estimates as parameters, and events."""
