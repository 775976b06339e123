"""What is added to the plain dynamics, a file each. `Term` has what a scheme asks of one."""
