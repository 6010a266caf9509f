"""What follows from a model's declaration alone, without a map or a run.

That is its flows, equilibria, Q₀, critical releases and travelling waves, and the properties by
which the solver limits its steps. Nothing here uses MPI.
"""
