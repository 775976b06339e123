"""Any mesh, solved by static condensation with operators that are kept."""
