"""Assembly, the reaction kernel and time stepping. Nothing here knows any biology.

Start at `system.py`, which holds the discrete equations. `stepping/choice.py` says what steps them.
"""
