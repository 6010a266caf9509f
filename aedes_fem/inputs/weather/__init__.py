"""Weather files of any source, as the readings of one station in known units."""
