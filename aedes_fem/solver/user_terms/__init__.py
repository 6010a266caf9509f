"""A user's own weak form, and the species as DOLFINx functions for it."""
