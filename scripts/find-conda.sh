#!/bin/sh
# Print the path of micromamba, mamba or conda. In a user's shell these are often functions, which
# a script cannot see, but then a variable names the program.

for tool in micromamba mamba "$MAMBA_EXE" conda "$CONDA_EXE"; do
    [ -n "$tool" ] && command -v "$tool" && exit
done
exit 1
