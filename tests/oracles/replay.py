"""Follow steps in the tool that a model comes from, and see what it finds after each."""

from pathlib import Path

from tests.oracles.opendss import OpenDssCircuit
from tests.oracles.pandapower import PandapowerNet


def load(model, fleeting=False):
    """A fresh copy of the model, with `operate(action, switch)` and `solve()`."""
    return OpenDssCircuit(model, fleeting) if Path(model).suffix.lower() == ".dss" else PandapowerNet(model)


def replay(model, steps):
    """The state as given, then the state after each step.

    A step is an (action, switch) pair, or anything with those attributes. One that asks for the controls
    to be on manual is solved so.
    """
    circuit = load(model, fleeting=True)
    states = [circuit.solve()]
    for step in steps:
        circuit.operate(*_pair(step))
        on_manual = getattr(step, "hold_controls", False)
        states.append(circuit.solve_on_manual() if on_manual else circuit.solve())
    return states


def final_state(model, steps):
    """The state after all the steps, solved once, so that the controls go there straight."""
    circuit = load(model, fleeting=True)
    for step in steps:
        circuit.operate(*_pair(step))
    return circuit.solve()


def _pair(step):
    return step if isinstance(step, tuple) else (step.action, step.switch)
