"""The estimators, the smoother, and the live estimate."""
