import os
import subprocess
import sys

import pytest

from tests.cli.models import ring
from tests.cli.running import tieline

HEAVY = {"cvxpy", "pandas", "numba", "scipy", "numpy", "sqlalchemy", "matplotlib"}


def imported_by(*arguments):
    command = [sys.executable, "-X", "importtime", "-m", "tieline", *arguments]
    report = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    return {line.rpartition("|")[2].strip().partition(".")[0] for line in report.splitlines()}


@pytest.mark.parametrize("arguments", [["--help"], ["solve", "--help"]])
def test_help_imports_nothing_heavy(arguments):
    imported = imported_by(*arguments)
    assert "typer" in imported
    assert not imported & HEAVY


def test_output_survives_a_code_page_that_lacks_a_character(tmp_path):
    model = ring(tmp_path, extra='{ from = "c", to = "λ", r_ohm = 1 }')
    command = [sys.executable, "-m", "tieline", "flow", model]
    as_json = tieline("flow", model, "--json")

    assert b"Loss kW" in subprocess.check_output(command, env=os.environ | {"PYTHONIOENCODING": "cp1252"})
    assert (as_json.out.isascii(), as_json.document["voltages"][-1]["bus"]) == (True, "λ")


def test_a_flow_does_not_wait_for_the_solver_to_load():
    assert imported_by("flow", "baran33") & HEAVY == {"numpy", "scipy"}


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("solve absent.m", "absent.m: no such file"),
        ("solve baran34", "bundled network"),
        ("flow broken.toml", "broken.toml"),
        ("check broken.toml", "broken.toml"),
        ("flow baran33 --open 8-7", "unknown switch '8-7'; did you mean '7-8'?"),
        ("flow baran33 --open 7-8 --close 7-8", "both --open and --close"),
        ("solve baran33 --lock 99-100", "unknown switch '99-100'"),
        ("solve baran33 --fault 4-3", "unknown branch or bus '4-3'; did you mean '3-4'?"),
        ("solve baran33 --vmin 95", "vmin = 95.0: Input should be less than or equal to 2"),
        ("solve baran33 --vmin nan", "vmin = nan"),
        ("solve baran33 --vmin 1 --vmax 0.9", "vmin (1.0) must be below vmax (0.9)"),
        ("solve baran33 --objective profit", "'loss', 'cost' or 'balance'"),
        ("solve baran33 --set efort=2", "unknown setting 'efort'; did you mean 'effort'?"),
        ("solve baran33 --set effort", "KEY=VALUE"),
        ("solve baran33 --at noon", "--at noon: not a time"),
        ("solve baran33 --forecast absent.csv", "absent.csv: no such file"),
        ("solve baran33 --forecast elsewhere.csv", "none of its targets is in the model"),
        ("solve baran33 --plot plan.docx", ".png, .svg, .pdf"),
        ("solve baran33 --plot absent/plan.png", "there is no folder absent"),
        ("sweep baran33 --lambda -1", "--lambda"),
        ("check baran33 --config tieline.toml", "not both"),
    ],
)
def test_bad_input_gives_one_line_with_the_cause_and_status_2(arguments, cause, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "broken.toml").write_text("base_kv = [\n")
    (tmp_path / "elsewhere.csv").write_text("bus,p_kw\nnowhere,5\n")
    status, out, err = tieline(*arguments.split())
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert cause in err
