"""Feeding a script to the engine. Only what builds or solves a circuit gets through.

So a script opens no window, writes no file, loads no library and runs no program.
"""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from typing import Any

from dss import DSSException, YMatrixModes

from tieline.errors import InputError, ModelError, UnknownNameError
from tieline.formats.opendss.script import Parameter, Script, Statement

_EDITS = {"new", "edit", "batchedit"}
_CONTINUATIONS = {"more", "m", "~"}
_PASSED_COMMANDS = {
    "select", "enable", "disable", "open", "close", "clear", "clearall", "reset", "init", "buildy",
    "calcvoltagebases", "setkvbase", "makebuslist", "reprocessbuses", "allocateloads", "setloadandgenkv",
    "reconductor", "setbusxy", "makeposseq",
}  # fmt: skip
# These would change the circuit, but cannot run without writing files.
_REFUSED_COMMANDS = {"reduce", "remove", "rephase", "distribute", "obfuscate"}
_PASSED_OPTIONS = {
    "type", "class", "element", "object", "terminal", "bus", "circuit", "year", "%growth", "loadmodel",
    "loadmult", "genmult", "voltagebases", "basefrequency", "defaultbasefrequency", "frequency", "cktmodel",
    "earthmodel", "longlinecorrection", "allocationfactors", "cfactors", "numallociterations", "tolerance",
    "miniterations", "maxiterations", "algorithm", "maxcontroliter", "neglectloady", "normvminpu",
    "normvmaxpu",
}  # fmt: skip
_LIBRARY_PROPERTIES = {"usermodel", "userdata", "shaftmodel", "shaftdata", "dynadll", "dynadata"}
_CLASSES_WHOSE_ACTION_SAVES = {"loadshape", "tshape", "priceshape", "monitor", "energymeter"}

_ZERO_IMPEDANCE, _DEFINED_TWICE, _CONTROLS_UNSETTLED = 183, 266, 485
_IDEAL_OHM = 1e-6


class Engine:
    def __init__(self, dss: Any) -> None:
        self.dss = dss
        self.notes: list[str] = []
        self.has_solved = False
        dss.Basic.AllowEditor(False)
        dss.Basic.AllowDOScmd(False)
        dss.Basic.AllowChangeDir(False)
        self._commands = [dss.Executive.Command(k + 1).lower() for k in range(dss.Executive.NumCommands())]
        self._options = [dss.Executive.Option(k + 1).lower() for k in range(dss.Executive.NumOptions())]
        self._classes = [name.lower() for name in dss.Basic.Classes()]
        self._properties: dict[str, list[str]] = {}
        # The engine lists properties only for an object, so one of each class is made in another circuit.
        self._scratch = dss.NewContext()
        self._scratch.Text.Command("new circuit.scratch")

    def run(self, script: Script) -> None:
        for statement in script.statements():
            try:
                if command := self._vetted(statement):
                    self.execute(command)
            except (InputError, DSSException) as error:
                raise ModelError(f"{statement.place}: {complaint(error)}") from None
        if not self.dss.Basic.NumCircuits():
            raise ModelError("it defines no circuit; name the master file, which has 'New Circuit'")

    def execute(self, command: str) -> None:
        self._tolerantly(lambda: self.dss.Text.Command(command), command)

    def build_admittances(self) -> None:
        self._tolerantly(lambda: self.dss.Solution.BuildYMatrix(YMatrixModes.WholeMatrix, True), "")

    def _tolerantly(self, action: Callable[[], None], command: str) -> None:
        """Act, and go on after the errors that are only warnings to OpenDSS's own users."""
        try:
            action()
        except DSSException as error:
            number = error.args[0]
            if number == _ZERO_IMPEDANCE and self._make_ideal_lines_solvable():
                self._tolerantly(action, command)
            elif number == _DEFINED_TWICE:
                self.notes.append(f"{command.split()[1]} is defined twice; the second edits the first.")
                self.execute(f"edit {command.partition(' ')[2]}")
            elif number == _CONTROLS_UNSETTLED:
                self.notes.append("OpenDSS's controls do not settle on the model as given.")
            else:
                raise

    def _vetted(self, statement: Statement) -> str | None:
        """The statement as the engine is to get it, or None if it only reports."""
        parameters = statement.parameters
        if not statement.command:
            target, _, name = parameters[0].name.rpartition(".")
            edits = [Parameter(name, parameters[0].written), *parameters[1:]]
            return self._edit("edit", target, edits) if target else self._more(edits)
        command = _spelt_out("command", statement.command, self._commands)
        if command in _EDITS and parameters:
            return self._edit(command, parameters[0].value, parameters[1:])
        if command in _CONTINUATIONS:
            return self._more(parameters)
        if command in ("set", "solve"):
            self.has_solved |= command == "solve"
            return _joined(command, self._passed_options(parameters))
        if command in _REFUSED_COMMANDS:
            raise ModelError(f"{command!r} is not supported; save the circuit that it makes, and name that")
        return _joined(command, parameters) if command in _PASSED_COMMANDS else None

    def _edit(self, command: str, target: str, parameters: Sequence[Parameter]) -> str:
        kind, dot, name = target.partition(".")
        if not dot:
            kind, name = self.dss.ActiveClass.ActiveClassName(), target
        return _joined(f'{command} "{kind}.{name}"', self._passed_properties(kind.lower(), parameters))

    def _more(self, parameters: Sequence[Parameter]) -> str:
        kind = self.dss.ActiveClass.ActiveClassName().lower()
        return _joined("more", self._passed_properties(kind, parameters))

    def _passed_options(self, parameters: Sequence[Parameter]) -> Iterator[Parameter]:
        for option in _named("option", parameters, self._options):
            if option.name == "controlmode":
                # The timed modes would leave a snapshot's controls waiting.
                yield Parameter(option.name, "off" if option.value.lower().startswith("o") else "static")
            elif option.name in _PASSED_OPTIONS:
                yield option
            elif option.name == "mode" and not option.value.lower().startswith("s"):
                self.notes.append(f"Mode {option.value!r} is not run: loads keep their nominal values.")

    def _passed_properties(self, kind: str, parameters: Sequence[Parameter]) -> Iterator[Parameter]:
        kind = "vsource" if kind == "circuit" else kind
        for setting in _named(f"{kind} property", parameters, self._properties_of(kind)):
            if setting.name in _LIBRARY_PROPERTIES:
                self.notes.append(f"A {kind}'s user-written model is not loaded.")
            elif setting.name == "action" and kind in _CLASSES_WHOSE_ACTION_SAVES:
                if setting.value.lower().startswith("n"):
                    yield Parameter("action", "normalize")
            elif setting.name != "debugtrace":
                yield setting

    def _properties_of(self, kind: str) -> list[str]:
        if kind not in self._classes:
            raise UnknownNameError.among("class", kind, self._classes)
        if kind not in self._properties:
            with suppress(DSSException):
                self._scratch.Text.Command(f"new {kind}.scratch")
            self._properties[kind] = [name.lower() for name in self._scratch.Element.AllPropertyNames()]
        return self._properties[kind]

    def _make_ideal_lines_solvable(self) -> bool:
        """The engine cannot invert a zero impedance, so give each such line the least that it can."""
        ideal = [
            line.Name() for line in self.dss.Lines if not any(line.RMatrix()) and not any(line.XMatrix())
        ]
        ideal += [line.Name() for line in self.dss.Lines if not line.Length()]
        for name in ideal:
            self.dss.Text.Command(
                f'edit "line.{name}" r1={_IDEAL_OHM} r0={_IDEAL_OHM} x1=0 x0=0 c1=0 c0=0 length=1 units=none'
            )
        return bool(ideal)


def complaint(error: Exception) -> str:
    """An error's message on one line, without the engine's number for it."""
    return re.sub(r"\s+", " ", str(error.args[-1])).strip()[:300]


def _spelt_out(kind: str, word: str, known: Sequence[str]) -> str:
    """The engine takes an abbreviation for the first name that it begins."""
    if word in known:
        return word
    whole = next((name for name in known if name.startswith(word)), None)
    if whole is None:
        raise UnknownNameError.among(kind, word[:60], known)
    return whole


def _named(kind: str, parameters: Sequence[Parameter], known: list[str]) -> Iterator[Parameter]:
    """The parameters by their full names. One with no name is the next after the one before it."""
    position = -1
    for name, written in parameters:
        position = known.index(_spelt_out(kind, name, known)) if name else position + 1
        if position >= len(known):
            raise ModelError(f"no {kind} is left for the value {written[:60]!r}")
        yield Parameter(known[position], written)


def _joined(command: str, parameters: Iterable[Parameter]) -> str:
    return " ".join([command, *map(str, parameters)])
