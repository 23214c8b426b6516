"""The readers' regular expressions mean the same in every Python that Tieline supports."""

import re
from pathlib import Path

import tieline

POSSESSIVE_GROUP = re.compile(r"(?<!\\)\)(?:[*+?]|\{+[\d,]+\}+)\+")


def test_no_pattern_repeats_a_group_possessively():
    """Before 3.11.5, such a group keeps what a failed round has read (CPython issue 100061).

    On Debian 12 it would read a comment as a value. An atomic group, `(?>(?:...)*)`, is right in all.
    """
    files = sorted(Path(tieline.__file__).parent.rglob("*.py"))
    assert files
    assert [file.name for file in files if POSSESSIVE_GROUP.search(file.read_text())] == []
