"""The failures that Tieline reports in one line, without a traceback."""

from collections.abc import Iterable
from difflib import get_close_matches


class TielineError(Exception):
    """The work could not be done. Commands exit with status 1."""


class InputError(TielineError):
    """A file, option or message is at fault. Commands exit with status 2."""


class ModelError(InputError):
    """A network model cannot be read, or contradicts itself."""


class UnknownNameError(InputError):
    """A name matches nothing of its kind."""

    @classmethod
    def among(cls, kind: str, name: str, known: Iterable[str]) -> "UnknownNameError":
        """Build the error for `name`, offering the nearest of the `known` names."""
        spelling = {candidate.casefold(): candidate for candidate in known}
        wanted = name.casefold()
        ends_swapped = "-".join(reversed(wanted.split("-")))
        meant = [known for known in spelling if known == ends_swapped or known.partition(".")[2] == wanted]
        nearest = meant or get_close_matches(wanted, spelling, 1, 0.5)
        offer = f"; did you mean {spelling[nearest[0]]!r}?" if nearest else ""
        return cls(f"unknown {kind} {name!r}{offer}")


class ConvergenceError(TielineError):
    """The AC power flow found no solution."""


class SolverError(TielineError):
    """The cone solver gave no usable answer."""
