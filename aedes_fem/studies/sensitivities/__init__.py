"""`sensitivities`: the derivatives of one figure of a run."""
