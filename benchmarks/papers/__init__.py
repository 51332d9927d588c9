"""Each paper's cases, reproduced. A module for each paper offers `reproduce(effort) -> Section`."""
