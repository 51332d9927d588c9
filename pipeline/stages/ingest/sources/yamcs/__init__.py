"""Packets from a Yamcs instance, and their definitions."""
