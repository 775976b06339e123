"""Cases as plain, checked data. Nothing here imports Firedrake, so mistakes answer at once."""
