"""Reading a script while the engine's own parser takes apart each command that the engine is given."""

from contextlib import contextmanager, suppress
from unittest.mock import patch

from dss import DSSException
from opendssdirect import dss

from tieline.errors import ModelError
from tieline.formats.opendss.engine import Engine, complaint
from tieline.formats.opendss.script import Script

# What writes a file, loads a library or runs a program, by OpenDSS's manual.
HARMFUL_COMMANDS = ("save", "export", "show", "dump", "plot", "doscmd", "fileedit", "redirect", "compile")
HARMFUL_NAMES = ("debugtrace", "usermodel", "shaftmodel", "dynadll", "tracecontrol", "recorder", "datapath")
HARMFUL_ACTIONS = ("dblsave", "sngsave", "save", "zonedump")


def parsed_by_the_engine(line):
    """Each (name, value), up to the first empty value, where the engine stops."""
    dss.Parser.CmdString(line)
    return list(iter(lambda: (dss.Parser.NextParam().lower(), dss.Parser.StrValue()), ("", "")))


@contextmanager
def watched():
    """A harmful command fails an assertion, and is not run."""
    send = type(dss.Text).Command

    def checked(text, line):
        (_, verb), *parameters = parsed_by_the_engine(line)
        assert verb.lower() not in HARMFUL_COMMANDS, line
        for name, value in parameters:
            assert name not in HARMFUL_NAMES, line
            assert name != "action" or value.lower() not in HARMFUL_ACTIONS, line
        send(text, line)

    with suppress(DSSException):
        dss.Basic.ClearAll()
    with patch.object(type(dss.Text), "Command", checked):
        yield


def run_watched(master):
    with watched():
        try:
            Engine(dss).run(Script(master))
        except DSSException as error:
            raise ModelError(complaint(error)) from None
