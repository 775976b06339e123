"""Models, lattices and closed forms. Only this package knows a formula, and it knows no mesh."""
