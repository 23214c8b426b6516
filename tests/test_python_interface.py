import re
from pathlib import Path

import tieline

PAGE = (Path(__file__).parents[1] / "docs/python.md").read_text()


def test_every_public_name_loads_and_is_documented():
    for name in tieline.__all__:
        assert getattr(tieline, name).__name__ == name
        assert name in PAGE


def test_the_example_runs(capsys):
    exec(re.search(r"```python\n(.*?)```", PAGE, re.DOTALL)[1], {})
    advice, *steps, point = capsys.readouterr().out.splitlines()
    assert advice.endswith(" 139.9782")
    assert steps == ["open 9-10", "close 9-15"]
    assert point.startswith("['7-8', '10-11', '14-15']")
