"""The one worker loop that runs every stage exactly once, and what drives and watches it."""
