"""Conjugate gradients in C, for several species in one pass over the matrix."""
