"""Meshes, polygons and coordinate systems, whatever file they came from."""
