"""`analyze`: what the equations imply without a run, well mixed and on the map."""
