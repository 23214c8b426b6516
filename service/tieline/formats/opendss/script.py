"""The statements of a script, and of the files that it redirects to.

The files are read here and not by the engine, so that a script saved on Windows works anywhere, and so that
each statement can be looked at before the engine sees it.
"""

import os
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import takewhile
from operator import itemgetter
from pathlib import Path, PureWindowsPath
from typing import NamedTuple

from tieline.errors import InputError, ModelError
from tieline.formats.opendss.commands import Parameter, quoted
from tieline.formats.text import read_text

MAX_NESTING = 30
MAX_FILES_READ = 20_000
MAX_REREAD_MB = 4

_QUOTED = r""""[^"]*"?|'[^']*'?|\([^)]*\)?|\[[^\]]*\]?|\{[^}]*\}?"""
_BARE = r"(?>(?:[^\s,=!/]++|/(?!/))*)"
_PARAMETER = re.compile(rf"\s*(?:({_BARE})\s*=\s*)?({_QUOTED}|{_BARE})\s*,?")
_VARIABLE = re.compile(r"^([\"'(\[{]?)(@[^.^\"')\]}]+)")
_FILE_OF_VALUES = re.compile(rf"((?:sng|dbl)?file\s*=\s*)({_QUOTED}|[^\s,]+)(.*)", re.IGNORECASE)
# These two take only what the engine surely reads as we do, so that such a line can go to it as written.
_DEFINITION = re.compile(r"""[ \t]*(?:(new|edit)[ \t]+(?:object=)?("?)(\w+)\.([^\s,=!/"]+)\2|~|more)[ \t]+""")
_PROPERTY_NAME = re.compile(
    r"""([\w%-]++)[ \t]*+=[ \t]*+(?:[^\s,=!/"'(\[{]++|"[^"]*+"|'[^']*+'|\([^)]*+\)|\[[^\]]*+\])"""
    r"(?:[ \t]*+(?:!|//).*|[ \t]*+,[ \t]*+|[ \t]++|$)|.+"
)
_MAY_NAME_A_FILE = re.compile("file|csv|sng|dbl|@")
_FILE_PROPERTY = re.compile(r"(?:pq)?csv\w*|(?:sng|dbl)\w*")


class Statement(NamedTuple):
    place: str
    command: str
    """In lower case and perhaps abbreviated; empty where a property is set with no command."""
    parameters: list[Parameter]


class Definition(NamedTuple):
    """A line that sets an object's properties and names no file.

    Nearly all lines of a large script are of this kind.
    """

    place: str
    line: str
    command: str | None
    """The command.

    It is None for a line that continues the one before, which then has no `kind` or `name`.
    """
    kind: str
    name: str
    properties: list[str]
    """As written, but in lower case. The last is empty if the line needs a closer look."""

    def statement(self) -> Statement:
        return _statement(self.place, _parameters(self.line))


class Script:
    """Follows redirects, changes of folder, variables and coordinate files, and passes on the rest."""

    def __init__(self, master: Path, before_reading: Callable[[Path], None] = lambda _: None) -> None:
        self._master, self._folder, self._before_reading = master, master.parent, before_reading
        self._seen: set[Path] = set()
        self._reread_mb = 0.0
        self._variables: dict[str, str] = {}
        self.files: list[Path] = []
        self.coordinates: dict[str, tuple[float, float]] = {}
        self.notes: list[str] = []

    def statements(self) -> Iterator[Statement | Definition]:
        return self._read(self._master, depth=0)

    def _read(self, path: Path, depth: int) -> Iterator[Statement | Definition]:
        self._folder, in_comment, in_file = path.parent, False, f"{path.name}, " if depth else ""
        for number, line in enumerate(self._text_of(path).split("\n"), 1):
            lowered, place = line.lower(), f"{in_file}line {number}"
            if in_comment or line.lstrip().startswith("/*"):
                in_comment = "*/" not in line
            elif (head := _DEFINITION.match(lowered)) and not _MAY_NAME_A_FILE.search(lowered):
                properties = _PROPERTY_NAME.findall(lowered, head.end())
                yield Definition(place, line, head[1], head[3], head[4], properties)
            elif parameters := _parameters(line):
                parameters = [self._with_variable(each) for each in parameters] if "@" in line else parameters
                # As in OpenDSS, a line that begins with an empty value says nothing.
                if parameters[0].name or parameters[0].value:
                    yield from self._follow(_statement(place, parameters), depth)

    def _text_of(self, path: Path) -> str:
        """Read a file, with a limit on rereading.

        A few small files that each name the next twice would never end.
        """
        self._note(path)
        text = read_text(path)
        self._reread_mb += len(text) / 2**20 if path.resolve() in self._seen else 0
        self._seen.add(path.resolve())
        if self._reread_mb > MAX_REREAD_MB:
            raise ModelError(f"{path.name} is read again and again, past the limit of {MAX_REREAD_MB} MB")
        return text

    def _note(self, path: Path) -> None:
        self.files.append(path)
        self._before_reading(path)

    def _with_variable(self, parameter: Parameter) -> Parameter:
        written = _VARIABLE.sub(
            lambda use: use[1] + self._variables.get(use[2].lower(), use[2]), parameter.written
        )
        needs_brackets = written and written[0] not in "\"'([{" and re.search(r"[\s,=]", written)
        return Parameter(parameter.name, quoted(written) if needs_brackets else written)

    def _follow(self, statement: Statement, depth: int) -> Iterator[Statement | Definition]:
        command, parameters = statement.command, statement.parameters
        first = parameters[0].value if parameters else ""
        if _abbreviates(command, "redirect", 3) or _abbreviates(command, "compile", 1):
            before, path = self._folder, self._locate(first)
            if not path.suffix and not path.is_file():
                path = self._locate(f"{first}.dss")
            if not path.is_file():
                self.files.append(path)
                raise ModelError(f"{statement.place}: cannot find {first!r}")
            if depth >= MAX_NESTING or len(self.files) >= MAX_FILES_READ:
                raise ModelError(
                    f"{statement.place}: too many redirects, past the limit of {MAX_NESTING} deep or "
                    f"{MAX_FILES_READ} in all; does a file redirect to itself?"
                )
            yield from self._read(path, depth + 1)
            self._folder = before if command.startswith("r") else self._folder
        elif command == "cd":
            self._change_folder(first)
        elif command == "var":
            self._variables.update({parameter.name: parameter.value for parameter in parameters})
        elif _abbreviates(command, "buscoords", 3) or _abbreviates(command, "latlongcoords", 2):
            self._read_coordinates(self._locate(first), swapped=command.startswith("l"))
        else:
            yield Statement(
                statement.place, command, [self._with_path(parameter) for parameter in parameters]
            )

    def _with_path(self, parameter: Parameter) -> Parameter:
        """The parameter, with any file that it names made absolute."""
        if _abbreviates(parameter.name, "datapath", 3):
            self._change_folder(parameter.value)
        elif _FILE_PROPERTY.fullmatch(parameter.name):
            return Parameter.holding(parameter.name, self._data_file(parameter.value))
        elif reference := _FILE_OF_VALUES.fullmatch(parameter.value):
            keyword, written, rest = reference.groups()
            path = self._data_file(self._with_variable(Parameter("", written)).value)
            return Parameter.holding(parameter.name, f"{keyword}{quoted(path)}{rest}")
        return parameter

    def _data_file(self, written: str) -> str:
        self._note(path := self._locate(written))
        if path.exists() and not path.is_file():
            raise ModelError(f"{written[:100]!r} is not a file")
        return str(path.absolute())

    def _change_folder(self, written: str) -> None:
        # Scripts often name a folder of their author's machine.
        if (folder := self._locate(written)).is_dir():
            self._folder = folder

    def _locate(self, written: str) -> Path:
        """The file that Windows would open, or failing that the path as written."""
        try:
            path = self._search_for(written)
            path.exists()
        except OSError as error:
            raise ModelError(f"cannot look for {written[:100]!r}: {error.strerror}") from None
        return path

    def _search_for(self, written: str) -> Path:
        windows_path = PureWindowsPath(written)
        if windows_path.drive and os.name != "nt":
            # Another machine's drive: look for the longest tail of the path beside the script.
            tails = (windows_path.parts[k:] for k in range(1, len(windows_path.parts)))
            found = (_in_any_case(self._folder, tail) for tail in tails)
            return next((path for path in found if path.exists()), self._folder / windows_path.name)
        return _in_any_case(self._folder, Path(written.replace("\\", "/")).parts)

    def _read_coordinates(self, path: Path, swapped: bool) -> None:
        try:
            text = self._text_of(path)
        except InputError as error:
            self.notes.append(f"The diagram lacks coordinates: {error}.")
            return
        number = r"[\s,;]+([-+]?\d*\.?\d+(?:[eE][-+]?\d{1,2})?)\.?"
        for bus, x, y in re.findall(rf"^[ \t]*\"?([^\s,;\"]+)\"?{number}{number}", text, re.MULTILINE):
            self.coordinates[bus.lower()] = (float(y), float(x)) if swapped else (float(x), float(y))


def script_files(master: Path) -> tuple[Path, ...]:
    """The files that a script reads, as far as it can be followed."""
    script = Script(master)
    with suppress(InputError, OSError):
        for _ in script.statements():
            pass
    return tuple(dict.fromkeys(script.files))


def _parameters(line: str) -> list[Parameter]:
    pairs = _PARAMETER.findall(line.replace("~", "~ ", line.lstrip().startswith("~")))
    return [Parameter(name.lower(), written) for name, written in takewhile(itemgetter(1), pairs)]


def _statement(place: str, parameters: list[Parameter]) -> Statement:
    first, *others = parameters
    return Statement(place, "", parameters) if first.name else Statement(place, first.value.lower(), others)


def _abbreviates(word: str, whole: str, shortest: int) -> bool:
    return len(word) >= shortest and whole.startswith(word)


def _in_any_case(folder: Path, parts: tuple[str, ...]) -> Path:
    for part in parts:
        if not (folder / part).exists() and folder.is_dir():
            alike = (entry.name for entry in folder.iterdir() if entry.name.casefold() == part.casefold())
            part = min(alike, default=part)
        folder /= part
    return folder
