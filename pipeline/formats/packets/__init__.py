"""CCSDS space packets: finding them in bytes, and reading their fields."""
