"""Initial states and exact solutions, as nodal values."""
