"""The gradient of a figure of a run, by the discrete adjoint. Start reading at `gradient.py`."""
