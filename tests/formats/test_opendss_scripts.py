"""Scripts as people write them: files, switches, bases, and what must not be run."""

import pytest

from tests.formats.helpers import compiled_here, flow_of, refusal, voltage_pu, written
from tests.oracles.opendss import OpenDssCircuit
from tieline.formats.read import model_files, read_network
from tieline.grid.flow.compiled import compile_grid
from tieline.grid.flow.limits import Limits
from tieline.grid.model.elements import Switch

RING = """
    new circuit.ring basekv=12.47 bus1=s
    new linecode.oh r1=0.3 x1=0.6 r0=0.7 x0=1.9 units=km
    new line.l1 bus1=s bus2=a linecode=oh
    new line.l2 bus1=a bus2=b linecode=oh
    new load.b bus1=b kv=12.47 kw=1000
"""
TIE = "bus1=s bus2=b"


def ring(tmp_path, more=""):
    return compiled_here(written(tmp_path / "master.dss", f"{RING}\n{more}"))


def switch_states(network):
    return {branch.id: branch.closed for branch in network.branches if branch.switch}


@pytest.mark.parametrize(
    "way",
    [
        "~ enabled=false",
        "line.t.enabled = no",
        "edit line.t enabled=n",
        "disable line.t",
        "open line.t terminal=2",
        "open line.t 1",
        "new swtcontrol.c switchedobj=line.t switchedterm=1 action=open",
        "new swtcontrol.c switchedobj=line.t switchedterm=1 normal=open state=open",
    ],
)
@pytest.mark.parametrize("marked", ["switch=y", "r1=1 x1=1 r0=1 x0=1 c1=0 c0=0"])
def test_each_way_of_writing_an_open_switch_gives_one_that_can_be_closed(tmp_path, marked, way):
    network = ring(tmp_path, f"new line.t {TIE} {marked}\n{way}")

    assert switch_states(network) == {"line.t": False}
    assert flow_of(network).loss_kw == pytest.approx(flow_of(ring(tmp_path)).loss_kw)
    closed_from_the_start = flow_of(ring(tmp_path, f"new line.t {TIE} {marked}"))
    assert flow_of(network, [("close", "line.t")]).loss_kw == pytest.approx(closed_from_the_start.loss_kw)


def test_names_make_switches_where_no_line_is_marked(tmp_path):
    names = ["sw1", "feeder_tie", "cb-2", "answer", "tied_down"]
    network = ring(tmp_path, "\n".join(f"new line.{name} bus1=b bus2=x{name}" for name in names))

    assert list(switch_states(network)) == ["line.sw1", "line.feeder_tie", "line.cb-2"]
    assert "line.feeder_tie" in network.notes[0]


def test_a_disabled_line_is_no_switch_where_switches_are_marked(tmp_path):
    network = ring(tmp_path, f"new line.s bus1=b bus2=c switch=y\nnew line.old {TIE} enabled=no")

    assert switch_states(network) == {"line.s": True}
    assert "line.old" in network.notes[0]


def test_a_locked_switch_is_not_operable(tmp_path):
    network = ring(tmp_path, "new swtcontrol.c switchedobj=line.l2 lock=yes")

    assert not network.branches[network.switch_index["line.l2"]].switch.operable


def test_a_line_of_no_impedance_is_an_ideal_connection(tmp_path):
    network = ring(tmp_path, "new line.z bus1=b bus2=c switch=y r1=0 x1=0 r0=0 x0=0 c1=0 c0=0\nsolve")
    flow = flow_of(network)

    assert voltage_pu(flow, "c") == pytest.approx(voltage_pu(flow, "b"))


@pytest.mark.parametrize(
    "bases", ["", "set voltagebases=[115 12.47 0.48]\ncalcv", "set voltagebases=[12.47]\ncalcv"]
)
def test_bases_are_right_behind_an_open_switch_and_where_the_script_gives_none(tmp_path, bases):
    network = ring(
        tmp_path,
        f"""
        new line.sw bus1=b bus2=dark switch=y enabled=no
        new load.dark bus1=dark kv=12.47 kw=10
        new transformer.t buses=[a lv] kvs=[12.47 0.48]
        {bases}""",
    )

    base_kv = {bus.id: bus.base_kv for bus in network.buses}
    assert base_kv == pytest.approx({"s": 12.47, "a": 12.47, "b": 12.47, "dark": 12.47, "lv": 0.48})


def test_a_script_from_windows_is_read_anywhere(tmp_path):
    written(
        tmp_path / "Parts Of It" / "Loads.DSS",
        "New\tLoad.Süd\tBus1 = b, kV=12.47\n~kW=@size\nredirect ..\\more",
    )
    written(tmp_path / "MORE.dss", "New LoadShape.day npts=2 mult=(file=shapes\\DAY.csv) useactual=yes")
    written(tmp_path / "shapes" / "day.CSV", "70\n80\n")
    written(tmp_path / "xy.csv", "// bus, x, y\nB, 1.5, -2\n")
    master = tmp_path / "Master.DSS"
    script = f"""{RING}
        /* New Load.commented bus1=b
        */
        var @size=250
        Redirect "parts of it\\LOADS.dss" ! a remark
        New Load.shaped bus1=a kv=12.47 yearly=day
        BusCoords C:\\Users\\Someone\\XY.CSV
    """
    master.write_bytes(script.replace("\n", "\r\n").encode("utf-16"))

    network = read_network(master)

    kw = {load.id: sum(leg.p_kw for leg in load.legs) for load in network.loads}
    assert kw == pytest.approx({"load.b": 1000, "load.süd": 250, "load.shaped": 80})
    assert (network.buses[network.bus_index["B"]].x, network.buses[network.bus_index["B"]].y) == (1.5, -2)
    assert {path.resolve() for path in model_files(master)} == {p for p in tmp_path.rglob("*") if p.is_file()}


def test_a_script_writes_no_file_and_runs_no_program(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    network = ring(
        tmp_path,
        f"""
        set datapath={tmp_path}/made
        set tracecontrol=yes recorder=yes log=yes querylog=yes demandinterval=yes editor=touch
        new energymeter.m line.l1 1 action=zonedump
        new monitor.m line.l1 action=save
        new loadshape.s npts=1 mult=[1] act=dblsave
        new generator.g bus1=b kv=12.47 kw=1 debug=yes usermodel=missing.so
        solve mode=faultstudy
        sh voltages
        export voltages {tmp_path}/voltages.csv
        save circuit dir={tmp_path}/saved
        dump
        plot profile
        doscmd touch {tmp_path}/ran
        fileedit master.dss
        """,
    )

    assert [path.name for path in tmp_path.iterdir()] == ["master.dss"]
    assert [unit.id for unit in network.generators] == ["generator.g"]
    assert any("faultstudy" in note for note in network.notes)


@pytest.mark.parametrize(
    ("rating", "pickup_a"), [("ratedcurrent=65", 130), ("curvemultiplier=65", 130), ("", None)]
)
@pytest.mark.parametrize("is_switch", [True, False])
def test_a_fuse_on_any_line_can_blow_and_starts_at_twice_its_rating(tmp_path, rating, pickup_a, is_switch):
    network = ring(tmp_path, "line.l2.switch=y\n" * is_switch + f"new fuse.f monitoredobj=line.l2 {rating}")

    assert network.branches[1].switch == Switch(kind="fuse", operable=is_switch, pickup_a=pickup_a)


def test_what_is_not_modelled_is_named_with_its_power(tmp_path):
    network = ring(tmp_path, "new fault.f bus1=b.1 r=1000\nnew fuse.f monitoredobj=line.l1 ratedcurrent=900")

    assert any("fault.f (5" in note for note in network.notes)
    assert any("fuse.f" in note for note in network.notes)


@pytest.mark.parametrize("again", ["new load.b kw=300", "New Load.B bus1=b kv=12.47 kw=300"])
def test_an_element_defined_twice_takes_the_later_values(tmp_path, again):
    network = ring(tmp_path, again)

    assert sum(leg.p_kw for load in network.loads for leg in load.legs) == pytest.approx(300)
    assert '"load.b" is defined twice' in network.notes[0].lower()


def test_a_script_that_allows_duplicates_has_both_elements(tmp_path):
    network = ring(tmp_path, "set allowduplicates=yes\nnew load.b bus1=b kv=12.47 kw=300")

    assert [load.id for load in network.loads] == ["load.b", "load.b#2"]
    assert flow_of(network).loss_kw == pytest.approx(
        OpenDssCircuit(tmp_path / "master.dss", fleeting=True).solve().loss_kw, rel=1e-3
    )


@pytest.mark.parametrize(
    "definition",
    [
        "New Load.c\tBus1 = a, kV=12.47 ,kW=(150 2 *) ! kw=5",
        'new object="load.c" bus1="a" kv=12.47 kw=300// kw=5',
        "new load.c bus1=a kv=12.47\n~ pf=0.9 kw=300 // kw=5",
        "new load.c bus1=a\xa0kv=12.47 kw=300",
        "new load.c\n~ bus1=a kv=12.47 kw=300",
        "new load.c\n~bus1=a kv=12.47 kw=300",
        "new load.c bus1=a kv=12.47 kw=300 0.9",
    ],
)
def test_a_definition_like_an_earlier_one_is_read_however_it_is_spelt(tmp_path, definition):
    added = ring(tmp_path, definition).loads[-1]

    assert (added.id, added.bus, added.legs[0].p_kw) == ("load.c", "a", pytest.approx(100))


def test_a_disabled_line_takes_an_edit_that_follows_the_last_solution(tmp_path):
    network = ring(tmp_path, f"new line.t {TIE} linecode=oh enabled=no\nsolve\nedit line.t length=3")

    assert network.branches[-1].z_ohm[0][0] == pytest.approx(2 * (0.3 + 0.6j) + (0.7 + 1.9j))


@pytest.mark.parametrize(
    ("statement", "complaint"),
    [
        (
            "new line.x bus1=a bus2=c lenght=3",
            "line 8: unknown line property 'lenght'; did you mean 'length'?",
        ),
        ("new lien.x", "line 8: unknown class 'lien'"),
        ("new line.x bus1=a bus2=c linecode=none_such", "none_such"),
        ("new load.x bus1=a kw=lots", "line 8"),
        ("redirect absent.dss", "line 8: cannot find 'absent.dss'"),
        ("frobnicate", "line 8: unknown command"),
        ("reduce", "'reduce' is not supported"),
        ("clear", "defines no circuit"),
    ],
)
def test_a_fault_in_a_script_is_named(tmp_path, statement, complaint):
    assert complaint in refusal(ring, tmp_path, statement)


def test_a_file_that_redirects_to_itself_is_refused(tmp_path):
    assert "redirect to itself" in refusal(compiled_here, written(tmp_path / "loop.dss", "redirect loop.dss"))


def test_a_fault_in_a_redirected_file_comes_back_from_the_child_with_both_names(tmp_path):
    written(tmp_path / "part.dss", "\nnew load.x bus1=a kw=lots")
    master = written(tmp_path / "master.dss", f"{RING}\nredirect part.dss")

    assert refusal(read_network, master).startswith(f"{master}: part.dss, line 2: ")


def test_an_open_line_between_two_voltage_levels_is_named_and_changes_no_base(tmp_path):
    more = """
        new transformer.t buses=[a lv] kvs=[12.47 0.48]
        new line.service bus1=lv bus2=shop
        new line.sw bus1=shop bus2=s switch=y enabled=no"""
    network = ring(tmp_path, more)

    base_kv = {bus.id: bus.base_kv for bus in network.buses}
    assert base_kv == pytest.approx({"s": 12.47, "a": 12.47, "b": 12.47, "lv": 0.48, "shop": 0.48})
    assert "A line joins two voltage levels, so check its buses: line.sw." in network.notes


@pytest.mark.parametrize(
    ("element", "rating_a", "emergency_loading"),
    [
        ("line.x", 400, 1.5),
        ("line.x normamps=200 emergamps=260", 200, 1.3),
        ("line.x normamps=100", 100, 1),
        ("line.x normamps=500 emergamps=600", 500, 1.2),
        ("reactor.x r=0 x=0.3", 0, 1),
        ("reactor.x r=0 x=0.3 normamps=300 emergamps=330", 300, 1.1),
    ],
)
def test_a_rating_is_one_that_the_script_means(tmp_path, element, rating_a, emergency_loading):
    branch = ring(tmp_path, f"new {element} bus1=b bus2=c").branches[-1]

    assert (branch.rating_a, branch.emergency_loading) == ((rating_a,) * 3, pytest.approx(emergency_loading))


def test_emergency_ratings_are_the_limits_where_they_are_asked_for(tmp_path):
    grid = compile_grid(
        ring(tmp_path, "new transformer.t buses=[b lv] kvs=[12.47 0.48] normhkva=1000 emerghkva=1400")
    )
    wires = grid.conductors.of(grid.network.branch_index["transformer.t"])

    assert Limits.of(grid).loading[wires] == pytest.approx([1] * 3)
    assert Limits.of(grid, emergency_ratings=True).loading[wires] == pytest.approx([1.4] * 3)


def test_a_delta_winding_is_loaded_by_the_current_in_its_lines(tmp_path):
    more = """
        new transformer.t buses=[b lv] conns=[delta delta] kvs=[12.47 0.48] taps=[1 1.05]
        new load.ab bus1=lv.1.2 phases=1 kv=0.48 kw=500"""
    flow = flow_of(ring(tmp_path, more))
    wires = flow.grid.conductors.of(flow.grid.network.branch_index["transformer.t"])
    theirs_pct = OpenDssCircuit(tmp_path / "master.dss", fleeting=True).solve().loading_pct["transformer.t"]

    assert 100 * flow.end_loadings[0][wires].max() == pytest.approx(theirs_pct, rel=1e-3)


def test_customers_are_counted_only_where_the_script_counts_them(tmp_path):
    network = ring(tmp_path, "new load.flats bus1=a numcust=24\nnew load.house bus1=a numcust=1")

    assert [load.customers for load in network.loads] == [None, 24, 1]


def test_a_nul_at_the_end_of_a_line_is_passed_over_and_one_in_a_number_is_not(tmp_path):
    assert ring(tmp_path, "new load.a bus1=a kw=300\0\n").loads[-1].legs[0].p_kw == 100
    assert "line 8 has a NUL" in refusal(ring, tmp_path, "new load.a bus1=a kw=3\x0000")


def test_a_circuit_on_the_high_nodes_of_a_shared_bus_gets_a_bus_of_its_own(tmp_path):
    network = ring(tmp_path, "new line.x bus1=s bus2=b.4.5.6")

    assert network.buses[network.bus_index["b#4"]].phases == ("a", "b", "c")


def test_a_flow_that_differs_from_the_engine_s_says_so_first(tmp_path):
    master = written(tmp_path / "master.dss", f"{RING}\nnew fault.f bus1=b.1 r=100")

    assert read_network(master).notes[0].startswith("The flow differs from OpenDSS's on the model as given")
