"""Sorts and de-duplicates behind a watermark, and merges what comes later still."""
