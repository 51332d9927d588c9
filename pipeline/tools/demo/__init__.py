"""The demo: a small simulated fleet, run through the whole pipeline."""
