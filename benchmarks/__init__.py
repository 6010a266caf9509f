"""Speed and memory, side by side with peers. `make bench` runs them; see docs/performance.md."""
