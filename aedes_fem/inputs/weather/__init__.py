"""Weather files of any source, as the readings of one station in known units.

Start reading at `station.py`. A column's "role" is what it is read as, such as "tmin". Its
"quantity" is what its unit measures, such as "temperature". A "clock" is a time in days by the
file's own clock, counted as `date.toordinal` does.
"""
