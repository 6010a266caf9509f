"""From zone polygons to triangles, by gmsh. Start at `triangulation.py`."""
