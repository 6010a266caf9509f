"""Questions that take many runs, and the analysis of a scenario."""
