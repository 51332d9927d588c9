"""The estimators that have the body rate among their states (Azor et al.; Lee et al.), and the parts they share."""
