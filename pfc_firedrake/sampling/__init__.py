"""A stored field at any points, or on a grid. Nothing here imports Firedrake."""
