"""How long each step is, and which of a scheme's steps it takes."""
