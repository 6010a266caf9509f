"""What every other part needs: errors, limits, files, the cache and helpers for MPI."""
