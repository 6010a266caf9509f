"""`converge`: the error of a run, from solutions with finer meshes and shorter steps."""
