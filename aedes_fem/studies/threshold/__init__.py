"""`threshold`: the value of a key at which a goal is just met."""
