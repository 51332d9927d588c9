"""Small matrices and quaternions, for compiled code."""
