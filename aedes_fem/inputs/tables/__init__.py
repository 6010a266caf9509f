"""Tables as people save them: their layout, columns, numbers and dates."""
