"""A programme's own records: trap counts, recaptures, release logs and tables of points.

Start reading at `observations.py`. A column's "role" is what it is read as, such as "date". Its
"kind" is "species", "sex" or "stage". A "visit" is one collection of one trap.
"""
