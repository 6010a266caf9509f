"""`fit`: the parameters that best explain what was observed in the field."""
