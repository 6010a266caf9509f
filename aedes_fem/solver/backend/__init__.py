"""What the solver needs of the machine: a C compiler, memory, forms and PETSc's options."""
