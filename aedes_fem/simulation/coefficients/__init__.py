"""A scenario's numbers, formulas and places, as values on the mesh at any day."""
