"""A box of equal cells, solved in the eigenvectors of its Laplacian."""
