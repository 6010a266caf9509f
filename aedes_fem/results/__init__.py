"""Writing results, reading them back, and showing them."""
