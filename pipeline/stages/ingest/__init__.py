"""Bytes and table rows in, measurements out."""
