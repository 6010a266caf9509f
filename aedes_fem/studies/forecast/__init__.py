"""`forecast`: the weeks to come, from a stored fit and the observations up to today."""
