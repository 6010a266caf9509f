"""From a map to zone polygons to a mesh, and meshes that users bring. Nothing here uses MPI."""
