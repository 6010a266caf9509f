"""Runs with whole individuals, whose births, deaths and moves are drawn by chance."""
