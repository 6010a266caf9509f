"""Storing and loading what runs and studies produce."""
