"""A finished run as files for a GIS, with counts that add up to its totals."""
