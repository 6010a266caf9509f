"""The kinds of intervention: each is one class that checks, builds and describes itself.

`intervention.py` has their base classes, and `actions.py` what they can do to a run. A kind is
registered by its key in `scenario/schema.py`.
"""
