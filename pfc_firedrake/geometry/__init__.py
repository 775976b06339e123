"""Meshes, and their cells as arrays."""

from .. import forms  # noqa: F401  (It checks Firedrake before that is imported.)
