"""The compiled integrator of one well-mixed place."""
