"""Eigenvalues of the equations on the map, linearised where a population is rare."""
