"""Measuring the error of a run against other solutions, and refining until it is small enough."""
