"""The charts and maps that pages show."""
