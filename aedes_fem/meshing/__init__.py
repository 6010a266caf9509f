"""From a scenario's `[domain]` to a mesh in the cache. Nothing here uses MPI.

`build.py` is the way in. A map becomes polygons in `zones/` and a mesh in `triangles/`, which
`barriers/` may then cut open.
"""
