"""A programme's own records: trap counts, recaptures, release logs and tables of points.

Start reading at `observations.py`. A column's "role" is what it is read as, such as "date". A
label's "kind" is "species", "sex" or "stage", and a table's is what it measures, such as "rate". A
"visit" is one collection of one trap.
"""
