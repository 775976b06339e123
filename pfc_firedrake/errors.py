"""What can go wrong, sorted by who can mend it."""


class InputError(ValueError):
    """A case, an argument or a file is wrong. The command line exits with status 2."""


class StepError(RuntimeError):
    """A computation failed; the last good state stands. The command line exits with status 1."""


class PFCWarning(UserWarning):
    """The run goes on, but its results may not be what the user wants."""
