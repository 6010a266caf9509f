"""`fit`: the parameters that best explain what was observed in the field.

There are three fits. `study.py` fits a scenario to its own [observations], with priors and random
effects. `table_fit.py` is a quick Poisson fit to one table of trap counts. Both compare runs with
observations through `observed_runs.py`. `dispersal.py` fits a closed form to recaptures, and needs
no run. `recapture_traps.py` gives the same figures where a scenario's traps caught marked releases.

In `study.py`, `fit_data.py` reads the tables, `forward.py` runs the model for them, `inference/`
searches, and `predictions.py` scores. What differs by kind of observation is in `kinds.py`.
"""
