"""Questions that take many runs, and the analysis of a scenario.

Each study is a sub-package. All make their runs through the `Runner` of `runner.py`, and return a
record that is stored as JSON and that a page is drawn from. The study's `records.py` lays it out.
"""
