"""Named numbers and formulas, which are written out in the formulas that use them."""

import keyword
import re
from collections.abc import Collection, Mapping

from ..errors import InputError
from .formula import BUILT_IN, MAX_LENGTH, Derived, in_plain_letters

_NAME = re.compile(r"(?<![\w.])[^\W\d]\w*")
_VARIABLES = {"x", "y", "z", "t", "k"}
_LONGEST = 10 * MAX_LENGTH


def names_used(text: str) -> set[str]:
    return set(_NAME.findall(in_plain_letters(text)))


def check_name(name: str, taken: Collection[str], is_field: bool) -> None:
    """A field's name also names arrays, columns and files."""
    if is_field and (keyword.iskeyword(name) or not re.fullmatch(r"[A-Za-z]\w{0,31}", name, re.A)):
        raise InputError("name a field with up to 32 plain letters, digits and _, such as n or c_1")
    if not _NAME.fullmatch(name):
        raise InputError("start a name with a letter, and go on with letters, digits and _")
    if in_plain_letters(name) in {*BUILT_IN, *_VARIABLES, *taken}:
        raise InputError(f"the name '{name}' is taken; choose another")


def written_out(text: str, parameters: Mapping[str, float | str]) -> str:
    """The text itself, if it has none of them."""
    done: dict[str, str] = {}
    meanings = {in_plain_letters(name): value for name, value in parameters.items()}

    def expand(text: str, within: tuple[str, ...]) -> str:
        def meaning(match: re.Match[str]) -> str:
            if (name := match[0]) in within:
                raise InputError(f"the parameter '{name}' is defined by itself")
            if name in meanings and name not in done:
                done[name] = f"({expand(str(meanings[name]), (*within, name))})"
            return done.get(name, name)

        if len(text) > MAX_LENGTH:
            raise InputError(f"the formula has {len(text)} characters; the limit is {MAX_LENGTH}")
        if len(within) > 20 or len(text := _NAME.sub(meaning, in_plain_letters(text))) > _LONGEST:
            raise InputError("with its parameters written out, the formula is too long; shorten it")
        return text

    return Derived(expand(text, ())) if meanings and names_used(text) & meanings.keys() else text
