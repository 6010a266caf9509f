"""The scenario file and the weather: checked once, here, into frozen objects."""
