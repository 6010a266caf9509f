"""Movement: the matrix K of M u′ = −K u, products with it, and solves with M + cK."""
