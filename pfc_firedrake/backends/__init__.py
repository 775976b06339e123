"""The ways to solve a step. Only this package asks which of them a simulation has."""

from .. import forms  # noqa: F401  (It checks Firedrake before that is imported.)
