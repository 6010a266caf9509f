"""The statistics of a fit to observations. It knows nothing of scenarios or of MPI."""
