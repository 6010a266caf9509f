"""Time steps: the schemes, the limits on a step, and the way to a steady state.

`choice.py` picks one of three steppers: `w_method.py` by default, `petsc_ts.py` or `splitting.py`.
"""
