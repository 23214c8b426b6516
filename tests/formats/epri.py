"""EPRI's own OpenDSS engine. It runs in a process of its own, since it prints, and changes the folder."""

import importlib.util
import json
import subprocess
import sys
from pathlib import Path

from tests.support import absent


def solved_by_epri(scripts, folder, saving=False):
    """For each script, its loss and its idle lines. `saving` adds the master file that the engine saves."""
    if importlib.util.find_spec("py_dss_interface") is None:
        absent("py-dss-interface is not installed")
    job = folder / "job.json"
    job.write_text(json.dumps([list(map(str, scripts)), saving]))
    command = [sys.executable, "-m", __name__, str(job)]
    root = Path(__file__).parents[2]
    subprocess.run(command, cwd=root, stdin=subprocess.DEVNULL, capture_output=True, check=True, timeout=600)
    return json.loads(job.read_text())


def _solve(dss, script):
    dss.text("clear")
    dss.text(f'redirect "{script}"')
    dss.text("solve")
    opened = []
    for name in (f"line.{name}" for name in dss.lines.names):
        dss.circuit.set_active_element(name)
        if not dss.cktelement.is_enabled or max(dss.cktelement.currents_mag_ang[::2]) < 1e-3:
            opened.append(name)
    return {"loss_kw": dss.circuit.losses[0] / 1e3, "idle_lines": opened}


def _main(job):
    import py_dss_interface

    (scripts, saving), dss, answers = json.loads(job.read_text()), py_dss_interface.DSS(), []
    for number, script in enumerate(scripts):
        answers.append(_solve(dss, script))
        if saving:
            answers[-1]["master"] = dss.text(f'save circuit dir="{job.parent / f"saved{number}"}"')
    job.write_text(json.dumps(answers))


if __name__ == "__main__":
    _main(Path(sys.argv[1]))
