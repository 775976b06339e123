"""What every room needs of MPI, the installation and other libraries."""
