"""Assembly, the reaction kernel and time stepping. Nothing here knows any biology."""
