"""Models, one file each. A user's model file imports the same names as a built-in one."""

from aedes_fem.models.catalogue import load_model, model_names
from aedes_fem.models.declaration import Model, Parameter, Species
from aedes_fem.models.terms import interpolate, polynomial, rain, recent_rain, temperature, vacancy

__all__ = [
    "Model",
    "Parameter",
    "Species",
    "interpolate",
    "load_model",
    "model_names",
    "polynomial",
    "rain",
    "recent_rain",
    "temperature",
    "vacancy",
]
