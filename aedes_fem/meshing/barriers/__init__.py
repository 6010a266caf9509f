"""Cutting a finished mesh open along barriers. Start at `lines.py`."""
