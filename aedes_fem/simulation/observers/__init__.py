"""What follows a run from step to step, and the figures that come of it with their derivatives.

Start reading at `observer.py`. `registry.py` lists the observers that a scenario gets.
"""
