"""The ODE reduction of a scenario, and the published checks."""
