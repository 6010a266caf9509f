"""The page of a run and of each study, with its words."""
