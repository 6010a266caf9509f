"""The checks of `aedes-fem validate`: computed values beside published and independent ones."""
