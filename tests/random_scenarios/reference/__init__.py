"""An independent finite-volume solver, which never imports the product. Start at `solver.py`."""
