"""Equilibria, Q₀ and critical releases, derived from any model's declaration."""
