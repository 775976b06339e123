"""Material properties, from the minima of the energy."""
