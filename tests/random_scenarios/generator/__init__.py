"""Makes a case from a seed. `stories.generate` is the way in, and the rest add features."""
