"""The pfc command. Each of its commands imports what it needs, so that --help is instant."""

from .process import main

__all__ = ["main"]
