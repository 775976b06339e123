"""Numbers and pictures from states and runs."""
