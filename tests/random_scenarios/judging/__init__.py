"""Judges a run: its error against the reference, its verdict, and relations between runs."""
