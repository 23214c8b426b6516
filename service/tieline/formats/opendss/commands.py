"""Writing a command for the engine, so that no text from a script can change its shape.

The engine has no way to escape a character. So each value is put between marks that it does not hold, and is
refused if it holds them all.
"""

import re
from collections.abc import Iterable
from typing import NamedTuple, Self

from tieline.errors import ModelError

_CLOSING = {'"': '"', "'": "'", "(": ")", "[": "]", "{": "}"}
_WORD = re.compile(r"[\w%-]+")
# The engine ends a bare value at a blank, a comma, an equals sign or a comment.
_BARE = re.compile(r"""(?!["'(\[{])(?>(?:[^\s,=!/]++|/(?!/))+)""")
_ENDS_A_COMMAND = re.compile(r"[\0\r\n]")


class Parameter(NamedTuple):
    name: str
    """In lower case; empty where the value is known by its position."""
    written: str

    @classmethod
    def holding(cls, name: str, value: str) -> Self:
        return cls(name, quoted(value))

    @property
    def value(self) -> str:
        return _unquoted(self.written).strip()


def command_line(verb: str, parameters: Iterable[Parameter] = ()) -> str:
    """A line in which the engine finds exactly these parameters. The verb must not come from a script."""
    return " ".join([verb, *map(_spelt, parameters)])


def quoted(text: str) -> str:
    """Quote the text so that the engine reads it as one value."""
    if not _ENDS_A_COMMAND.search(text):
        for opening, closing in _CLOSING.items():
            if closing not in text:
                return f"{opening}{text}{closing}"
    raise ModelError(f"OpenDSS has no way to quote {text[:60]!r}")


def _spelt(parameter: Parameter) -> str:
    name, written = parameter
    if name and not _WORD.fullmatch(name):
        raise ModelError(f"{name[:60]!r} is not the name of a parameter")
    # A bare value stays bare, since the engine takes a quoted number for a formula.
    value = written if _BARE.fullmatch(written) and "\0" not in written else quoted(_unquoted(written))
    return f"{name}={value}" if name else value


def _unquoted(written: str) -> str:
    closing = _CLOSING.get(written[:1])
    return written[1:].removesuffix(closing) if closing else written
