"""The mesh as one rank holds it, and exact integrals over places on it."""
