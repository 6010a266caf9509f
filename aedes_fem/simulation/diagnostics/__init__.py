"""What a run cannot be sure of: checks of its mesh, its settings and its densities."""
