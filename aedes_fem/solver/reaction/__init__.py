"""A model's rates and their Jacobian as generated C, evaluated at every site."""
