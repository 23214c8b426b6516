"""Scripts that solve by load shapes, against OpenDSS stepping to the same time."""

import struct
from datetime import UTC, datetime, timedelta

import pytest

from tests.formats.helpers import compiled_here, written
from tests.oracles.opendss import OpenDssCircuit
from tieline.formats.overlay import apply_overlay
from tieline.grid.flow.compiled import compile_grid
from tieline.grid.flow.exact import solve_flow
from tieline.planning.loads.forecast import line_up

NEW_YEAR = datetime(2030, 1, 1, tzinfo=UTC)
TOWN = """
    new circuit.town basekv=11 bus1=s
    set tolerance=1e-8
    new line.feed bus1=s bus2=a r1=1 x1=1 r0=2 x0=3
    new loadshape.homes npts=6 interval=4 mult=[0.2 0.4 0.3 0.5 0.9 0.3]
    new loadshape.sun npts=8 interval=3 mult=[0 0.1 0.6 1 0.7 0.15 0 0]
    new load.homes bus1=a kv=11 kw=3000 pf=0.9 daily=homes
"""
LOAD, UNIT = "new load.x bus1=a kv=11 kw=800", "new generator.g bus1=a kv=11 kw=900 pf=0.9"
PV = "new pvsystem.p bus1=a kv=11 pmpp=1500 daily=sun"
ACTUAL = "new loadshape.x npts=2 interval=12 mult=[300 700] useactual=y"
UNEVEN = "new loadshape.x interval=0"
FOLLOWERS = {
    "no shape, and a multiplier": f"{LOAD}\nset loadmult=0.8",
    "fixed": f"{LOAD} daily=sun status=fixed\nset loadmult=0.8",
    "exempt": f"{LOAD} daily=sun status=exempt\nset loadmult=0.8",
    "its own kvar": f"new loadshape.x npts=2 interval=12 mult=[1 0.5] qmult=[0.1 2]\n{LOAD} daily=x",
    "actual": f"{ACTUAL}\n{LOAD} daily=x",
    "actual at a power factor": f"{ACTUAL}\n{LOAD} pf=0.8 daily=x",
    "actual with kvar": f"{ACTUAL} qmult=[90 20]\n{LOAD} daily=x",
    "uneven hours": f"{UNEVEN} npts=4 hour=[0 5 19 23] mult=[0.1 0.3 1 0.2]\n{LOAD} daily=x",
    "steps": f"{UNEVEN} npts=3 hour=[0 7 24] mult=[0.1 1 0.2] interpolation=edge\n{LOAD} pf=1 daily=x",
    "minutes": f"new loadshape.x npts=3 minterval=50 mult=[0.1 1 0.5]\n{LOAD} daily=x",
    "days": f"new loadshape.x npts=3 interval=24 mult=[0.1 1 0.5]\n{LOAD} yearly=x",
    "duty cycle": f"new loadshape.x npts=3 minterval=50 mult=[0.1 1 0.5]\n{LOAD} daily=sun duty=x",
    "generator": f"{UNIT} daily=sun\nset genmult=0.7",
    "actual generator": f"{ACTUAL}\n{UNIT} daily=x yearly=x",
    "sun on a small inverter": f"{PV} kva=1100 pf=0.9",
    "sun and heat": "new tshape.heat npts=4 interval=6 temp=[10 60 40 15]\n"
    "new xycurve.loss npts=2 xarray=[0 100] yarray=[1.1 0.6]\n"
    "new xycurve.eff npts=3 xarray=[0.1 0.4 1] yarray=[0.8 0.93 0.97]\n"
    f"{PV} kva=1600 tdaily=heat p-tcurve=loss effcurve=eff %cutin=5 %cutout=5 kvar=100",
}


def town(tmp_path, more="", mode="daily"):
    ending = f"set voltagebases=[11]\ncalcv\nsolve mode={mode} number=1"
    return written(tmp_path / "town.dss", f"{TOWN}\n{more}\n{ending}")


def powers_at(network, time, hours=0):
    return line_up(network, None, time, timedelta(hours=hours), timedelta(hours=2)).periods


@pytest.mark.parametrize("mode", ["daily", "yearly", "duty"])
@pytest.mark.parametrize("name", FOLLOWERS)
def test_the_loss_at_each_time_is_that_of_opendss(tmp_path, name, mode):
    master = town(tmp_path, FOLLOWERS[name], mode)
    network, circuit = compiled_here(master), OpenDssCircuit(master, fleeting=True)
    for hour in (3, 6.25, 11, 16.75, 20, 23.5, *[61] * (name == "days" and mode == "yearly")):
        circuit.dss.Text.Command(f"set stepsize=1s number=1 hour=0 sec={3600 * hour - 1}")
        [period] = powers_at(network, NEW_YEAR + timedelta(hours=hour))
        flow = solve_flow(compile_grid(network), powers=period.powers)

        assert flow.loss_kw == pytest.approx(circuit.loss_kw(), rel=1e-4, abs=1e-4), hour


def test_the_model_as_given_is_its_peak(tmp_path):
    network = compiled_here(town(tmp_path, f"{LOAD} daily=sun"))

    assert network.timetable.peak_hour == 21
    assert compile_grid(network).nominal_powers.load_kva.real.sum() == pytest.approx(2700)


def test_a_shape_that_is_mapped_into_memory_is_followed(tmp_path):
    (tmp_path / "x.dbl").write_bytes(struct.pack("2d", 0.25, 0.5))
    shape = "new loadshape.x npts=2 interval=12 memorymapping=yes mult=(dblfile=x.dbl)"
    network = compiled_here(town(tmp_path, f"{shape}\nload.homes.daily=x"))

    assert powers_at(network, NEW_YEAR)[0].powers.load_kva.real.sum() == pytest.approx(1500)


def test_a_script_that_solves_a_snapshot_keeps_its_loads(tmp_path):
    network = compiled_here(town(tmp_path, mode="snap"))

    assert powers_at(network, NEW_YEAR)[0].powers.load_kva.real.sum() == pytest.approx(3000)


def test_the_look_ahead_steps_where_the_shape_does(tmp_path):
    periods = powers_at(compiled_here(town(tmp_path)), NEW_YEAR + timedelta(hours=15), hours=8)

    assert [(p.start.hour, p.hours, round(p.powers.load_kva.real.sum())) for p in periods] == [
        (15, 3, 1500), (18, 4, 2700), (22, 1, 900),
    ]  # fmt: skip


def test_an_overlay_sets_the_clock_and_makes_the_sun_the_most_that_can_be_asked(tmp_path):
    overlay = written(tmp_path / "overlay.toml", 'zone = "asia/tokyo"\n[[generators]]\nmatch = "*"')
    network = apply_overlay(compiled_here(town(tmp_path, f"{PV} kva=1500")), overlay)
    [period] = powers_at(network, NEW_YEAR)

    assert network.generators[0].dispatch.p_max_kw == pytest.approx(1500)
    assert period.powers.available_kw.sum() == period.powers.generation_kva.real.sum() == pytest.approx(900)
