"""The places and probes of a scenario, as shapes and points in local metres."""
