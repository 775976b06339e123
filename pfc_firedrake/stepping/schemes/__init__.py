"""The time schemes, a file each. `time.scheme` is the file's name, and `SCHEME` in it the class."""

import importlib

from ..scheme import Scheme


def scheme_class(name: str) -> type[Scheme]:
    return importlib.import_module(f".{name.replace('-', '_')}", __name__).SCHEME
