"""What every other part needs: errors, limits, files, the cache and MPI etiquette."""
