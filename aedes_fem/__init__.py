"""Aedes aegypti on real city maps."""
