"""Time steps: the schemes, the length of a step, and the way to a steady state."""
