"""From a map to polygons that tile the simulated window, each in one zone. Start at `zoning.py`."""
