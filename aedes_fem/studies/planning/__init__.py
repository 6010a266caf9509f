"""`optimize`: release plans, which say where, when and how many.

It answers two questions. `cheapest.py` finds the fewest mosquitoes that meet a goal, and
`budget.py` finds the best points for a given number of them.
"""
