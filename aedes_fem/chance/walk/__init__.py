"""The transport matrix as a random walk of whole individuals between the mesh's vertices."""

from aedes_fem.chance.walk.walk import Walk

__all__ = ["Walk"]
