"""What interventions do to the equations, and on which days."""
