"""What carries a state from one event to the next, on the mesh or well mixed."""
