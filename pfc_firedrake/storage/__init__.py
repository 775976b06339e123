"""The file formats of a run. Nothing here imports Firedrake, so analysis starts at once."""
