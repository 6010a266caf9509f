"""The built-in models. Each file defines `model`, and is found by its name."""
