"""Meshes, spaces, the free energy and the weak form. Nothing here knows of solvers."""
