"""Speed and memory, side by side with peers. `make bench` runs them.

docs/explanation/performance.md has their figures.
"""
