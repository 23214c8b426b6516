"""Running the command line inside the test's process, which spares each test the imports."""

import contextlib
import io
import json
from typing import NamedTuple
from unittest.mock import patch

import pytest

from tieline.cli.main import main


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def document(self):
        assert self.status == 0, self.err
        return json.loads(self.out)


def tieline(*arguments):
    out, err = io.StringIO(), io.StringIO()
    with (
        patch("sys.argv", ["tieline", *map(str, arguments)]),
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(err),
        pytest.raises(SystemExit) as leaving,
    ):
        main()
    return Outcome(leaving.value.code or 0, out.getvalue(), err.getvalue())
