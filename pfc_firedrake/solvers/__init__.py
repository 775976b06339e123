"""Ways to solve one time step. All derive from the one weak form."""
