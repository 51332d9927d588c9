"""The monitor: statistics that say whether a filter can be believed. It only watches, and never steers a filter."""
