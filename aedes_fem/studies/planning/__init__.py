"""Release plans: where, when and how many."""
