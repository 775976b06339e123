"""The time schemes, a file each. `time.scheme` is the file's name, and `SCHEME` in it the class."""

import importlib

from ...physics.model import Model
from ..scheme import Scheme


def scheme_class(name: str, model: Model) -> type[Scheme]:
    """Where the model rules out drawing on the past, one of the same order that does not."""
    scheme = importlib.import_module(f".{name.replace('-', '_')}", __name__).SCHEME
    if not (model.thermal or (model.inertia and scheme.order > 2)):
        return scheme
    from ..richardson import Richardson, SecondRichardson

    return {2: SecondRichardson, 4: Richardson}.get(scheme.order, scheme)
