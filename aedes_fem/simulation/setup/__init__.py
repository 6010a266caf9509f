"""From a scenario to a problem on a mesh, with its edges and its state on day 0."""
