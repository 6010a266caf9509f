"""`sweep`: many variants of a scenario, each set against its own run without control."""
