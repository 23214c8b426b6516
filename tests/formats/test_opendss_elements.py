"""Each kind of element, on a small circuit, against OpenDSS's own solution."""

import pytest

from tests.formats.helpers import advice_for, compiled_here, flow_of, voltage_gap_pu, written
from tests.oracles.replay import final_state

pytestmark = pytest.mark.filterwarnings("error:Pydantic serializer")

FEEDER = """
    new circuit.small basekv=12.47 pu=1.02 angle=10 mvasc3=300 mvasc1=250
    set tolerance=1e-9 maxiterations=200 maxcontroliter=100
    new linecode.oh r1=0.3 x1=0.6 r0=0.7 x0=1.9 c1=10 c0=5 units=km
    new line.a bus1=sourcebus bus2=a linecode=oh length=3
    new line.b bus1=a bus2=b linecode=oh length=2
    new load.one bus1=b.1 phases=1 kv=7.2 kw=400 kvar=150
    new load.all bus1=b kv=12.47 kw=1500 pf=0.9
"""
BASES = "set voltagebases=[69 12.47 4.16 0.48 0.24 0.208]\ncalcv"
BANK = "new transformer.t xhl=5 %rs=[0.5 0.7] kvas=[900 900] %noloadloss=0.3 %imag=1"
UNEVEN = """
    new load.ab bus1=lv.1.2 phases=1 conn=delta kv=0.48 kw=200
    new load.lv bus1=lv conn=delta kv=0.48 kw=300"""
REGULATED = """
    new transformer.r buses=[b r] kvs=[12.47 12.47] kvas=[5000 5000] xhl=0.1 %loadloss=0.01
    new line.r bus1=r bus2=far linecode=oh length=4
    new load.far bus1=far kv=12.47 kw=1800 kvar=900
    new regcontrol.r transformer=r winding=2 vreg=124 band=1.5 ptratio=60"""
EXPORTING = "\nnew generator.big bus1=far kv=12.47 kw=3500 pf=1"
SWITCHED = "new capacitor.c bus1=b kv=12.47 kvar=600 states=[0]\nnew capcontrol.c capacitor=c element=line.b"

ELEMENTS = {
    **{
        f"{connections} {kvs} {order}": f"{BANK} buses=[{buses}] conns=[{connections}] kvs=[{kvs}] "
        f"leadlag={order} taps=[1.025 0.99]\n{UNEVEN}"
        for connections in ("wye wye", "delta wye", "wye delta", "delta delta")
        for buses, kvs in (("b lv", "12.47 0.48"), ("lv b", "0.48 12.47"))
        for order in ("lag", "lead")
    },
    "floating wye": f"{BANK} buses=[b.1.2.3.4 lv] conns=[wye delta] kvs=[12.47 0.48]\n{UNEVEN}",
    "neutral through an impedance": f"{BANK} buses=[b lv.1.2.3.4] conns=[delta wye] kvs=[12.47 0.48] "
    "wdg=2 rneut=0.05 xneut=0.02\nnew load.lv bus1=lv.2 phases=1 kv=0.277 kw=60",
    "open wye, open delta": """
        new transformer.t1 phases=1 buses=[b.1 lv.1.2] kvs=[7.2 0.48] kvas=[500 500] xhl=2
        new transformer.t2 phases=1 buses=[b.2 lv.2.3] kvs=[7.2 0.48] kvas=[500 500] xhl=2
        new load.lv bus1=lv conn=delta kv=0.48 kw=300""",
    **{
        f"split phase from {primary}": f"""
        new transformer.t phases=1 windings=3 buses=[{primary} s.1.0 s.0.2] kvs=[{kv} 0.12 0.12]
        ~ kvas=[50 50 50] %rs=[0.6 1.2 1.2] xhl=2.04 xht=2.04 xlt=1.36 %noloadloss=0.2 %imag=0.5
        new load.half bus1=s.1 phases=1 kv=0.12 kw=15
        new load.whole bus1=s.1.2 phases=1 kv=0.24 kw=20"""
        for primary, kv in (("b.3", 7.2), ("b.3.1", 12.47))
    },
    "three windings": f"""
        new transformer.t windings=3 buses=[b mv lv] conns=[wye wye delta] kvs=[12.47 4.16 0.48]
        ~ kvas=[2000 1500 500] %rs=[0.4 0.5 0.9] xhl=6 xht=9 xlt=2.5 %imag=1 taps=[1 1.02 0.98]
        new load.mv bus1=mv.2 phases=1 kv=2.4 kw=250\n{UNEVEN}""",
    "autotransformer": """
        new autotrans.t windings=2 buses=[b mv] conns=[s w] kvs=[12.47 4.16] kvas=[2000 2000]
        ~ xhx=4 %rs=[0.3 0.3]
        new load.mv bus1=mv kv=4.16 kw=900""",
    "four wires": """
        new wiredata.w gmrac=0.0244 rac=0.306 runits=mi gmrunits=ft diam=0.721 radunits=in
        new linegeometry.g nconds=4 nphases=3 reduce=n cond=1 wire=w x=-4 h=28 units=ft
        ~ cond=2 wire=w x=-1.5 h=28 cond=3 wire=w x=3 h=28 cond=4 wire=w x=0 h=24
        new line.c bus1=b.1.2.3.0 bus2=c.1.2.3.4 geometry=g length=2 units=km
        new reactor.earth phases=1 bus1=c.4 bus2=c.0 r=10 x=0
        new load.c bus1=c.2.4 phases=1 kv=7.2 kw=300""",
    **{
        f"delta capacitor with steps {states}": "new capacitor.c bus1=b kv=12.47 conn=delta numsteps=3 "
        f"kvar=[300 200 500] states=[{states}]"
        for states in ("1 1 0", "0 0 1", "1 1 1")
    },
    "rolled phases": """
        new line.c bus1=b.3.1 bus2=c.1.2 phases=2 r1=1 x1=1
        new load.c bus1=c.1 phases=1 kv=7.2 kw=99""",
    "one conductor open": "new line.c bus1=a bus2=b r1=1 x1=2 r0=2 x0=5 c1=0 c0=0\nopen line.c 2 2",
    "line open at one end": "new line.c bus1=a bus2=b r1=1 x1=2 c1=900 c0=500 length=9\nopen line.c 2",
    **{
        f"transformer open at {place}": f"{BANK} buses=[b lv] conns=[wye delta] kvs=[12.47 0.48]\n"
        f"new vsource.lv bus1=lv basekv=0.48 angle=-20 mvasc3=9 mvasc1=9\nopen transformer.t {place}"
        for place in ("1", "2")
    },
    "one of three windings open": """
        new transformer.t windings=3 buses=[b mv lv] kvs=[12.47 4.16 0.48] %noloadloss=0.5
        new load.lv bus1=lv kv=0.48 kw=300
        new vsource.mv bus1=mv basekv=4.16 mvasc3=50 mvasc1=50
        open transformer.t 2""",
    "one phase of a transformer open": f"{BANK} buses=[b lv] conns=[wye delta] kvs=[12.47 0.48]\n{UNEVEN}\n"
    "open transformer.t 1 2",
    "wye generator on a delta": f"{BANK} buses=[b lv] conns=[wye delta] kvs=[12.47 0.48]\n"
    "new generator.g bus1=lv kv=0.48 kw=400",
    "deep sag": """
        new line.c bus1=b bus2=c r1=0.3 x1=0.4 r0=0.5 x0=2 c1=0 c0=0 length=45
        new load.c bus1=c kv=12.47 kw=1500 pf=0.9 vminpu=0.93
        new load.farm bus1=c.3 phases=1 kv=7.2 kw=80 vminpu=0.93""",
    **{
        f"source earthed at {star}": f"edit vsource.source bus2={star}.4.4.4\n"
        f"new reactor.earth phases=1 bus1={star}.4 r=0.001 x=2"
        for star in ("sourcebus", "star")
    },
    **{
        f"price of {price}": "new generator.g bus1=b kv=12.47 kw=90 dispmode=price dispvalue=50\n"
        f"set pricesignal={price}"
        for price in (40, 60)
    },
    "series reactor and capacitor": """
        new reactor.x bus1=b bus2=c r=0.1 x=3
        new capacitor.x bus1=c bus2=d cuf=900
        new load.d bus1=d kv=12.47 kw=900""",
    "shunts": """
        new capacitor.wye bus1=b kv=12.47 kvar=300
        new capacitor.delta bus1=a kv=12.47 kvar=450 conn=delta
        new capacitor.floating bus1=a bus2=a.4.4.4 kv=12.47 kvar=150
        new capacitor.stepped bus1=b kv=12.47 numsteps=3 kvar=[100 200 400] states=[1 0 1]
        new capacitor.opened bus1=b kv=12.47 kvar=900
        open capacitor.opened 1
        new reactor.shunt bus1=b.2 phases=1 kv=7.2 kvar=100""",
    **{
        f"load model {model} rated {kv} kV": f"new load.m bus1=b kv={kv} kw=900 kvar=500 model={model} "
        "cvrwatts=0.7 cvrvars=3 zipv=[0.2 0.3 0.5 0.6 0.1 0.3 0.1]"
        for model in (1, 2, 3, 4, 5, 7, 8)
        for kv in (10, 12, 14)
    },
    "load model 6": "new load.m bus1=b kv=12.47 kw=900 kvar=500 model=6 vminpu=0.8",
    "load on two phases": "new load.m bus1=b.1.3 phases=2 kv=12.47 kw=500",
    "multiplier": "new load.fixed bus1=a kv=12.47 kw=700 status=fixed\nset loadmult=0.6 year=3 %growth=5",
    "loads as admittances": "set loadmodel=admittance",
    **{
        f"generator {model} at {kv} kV": f"new generator.g bus1=b kv={kv} kw=900 kvar={kvar} model={model}"
        for model, kv, kvar in (
            (1, 12.47, 300),
            (1, 15, 300),
            (1, 11, 0),
            (2, 13, 300),
            (5, 13, 300),
            (7, 15, 0),
        )
    },
    "delta generator": "new generator.g bus1=b kv=12.47 kw=900 pf=-0.9 conn=delta\nset genmult=0.5",
    "voltage held": "new generator.g bus1=b kv=12.47 kw=900 model=3 vpu=1.01 maxkvar=3000 minkvar=-3000",
    "voltage out of reach": "new generator.g bus1=b kv=12.47 kw=900 model=3 vpu=1.1 maxkvar=200 minkvar=-200",
    "sun": "new pvsystem.p bus1=b kv=12.47 kva=800 pmpp=700 irradiance=0.8 pf=0.95",
    "storage": """
        new storage.out bus1=b kv=12.47 kwrated=500 kva=500 kwhrated=900 state=discharging %discharge=60
        new storage.in bus1=a kv=12.47 kwrated=300 kva=300 kwhrated=900 %stored=40 state=charging""",
    "second source": """
        new vsource.two bus1=c basekv=12.47 pu=1.01 angle=9
        new line.c bus1=c bus2=b linecode=oh""",
    "one-phase source": """
        new vsource.two bus1=c.2 phases=1 basekv=7.2 angle=-120
        new line.c bus1=c.2 bus2=d.2 phases=1 r1=2 x1=1
        new load.d bus1=d.2 phases=1 kv=7.2 kw=200""",
    "regulator": REGULATED,
    "regulator with a compensator": f"{REGULATED} vreg=120 r=3 x=6 ptphase=2",
    "regulator with a compensator on magnitudes": f"{REGULATED} vreg=120 ldc_z=8",
    "regulator on the highest phase": f"{REGULATED} ptphase=max",
    "regulator on a far bus": f"{REGULATED} bus=far.3",
    "regulator with a limit": f"{REGULATED} bus=far.1 vlimit=123",
    "regulator that taps its other winding": f"{REGULATED} tapwinding=1",
    "regulator in reverse": f"{REGULATED} reversible=y revvreg=118 revdelay=5{EXPORTING}",
    "regulator to neutral": f"{REGULATED} reversible=y revneutral=y{EXPORTING}",
    "regulator for cogeneration": f"{REGULATED} cogen=y revvreg=119{EXPORTING}",
    "regulator with controls off": f"{REGULATED}\ntransformer.r.taps=[1 1.03]\nset controlmode=off",
    "capacitor by voltage": f"{SWITCHED} terminal=2 type=voltage ptratio=60 on=121 off=126",
    "capacitor by current": f"{SWITCHED} type=current ctratio=10 on=9 off=5",
    "capacitor by kvar": f"{SWITCHED} type=kvar on=400 off=-300",
    "capacitor by power factor": f"{SWITCHED} type=pf on=0.97 off=-0.95",
    "capacitor left off": f"{SWITCHED} type=kvar on=4000 off=-300",
    "capacitor overruled": f"{SWITCHED} type=kvar on=4000 off=-300 voltoverride=y vmin=123 vmax=130"
    "\nopen capacitor.c 1",
    "capacitor in steps": """
        new capacitor.c bus1=b kv=12.47 numsteps=4 kvar=[500 500 500 500]
        new capcontrol.c capacitor=c element=line.b type=kvar on=400 off=-300""",
}


@pytest.mark.parametrize("name", ELEMENTS)
def test_flow_matches_opendss(name, tmp_path):
    master = written(tmp_path / "master.dss", f"{FEEDER}\n{ELEMENTS[name]}\n{BASES}")
    flow, solved = flow_of(compiled_here(master)), final_state(master, [])

    assert flow.loss_kw == pytest.approx(solved.loss_kw, rel=2e-4)
    assert voltage_gap_pu(flow, solved) < 2e-5


DOUBLE_CIRCUITS = {
    "two circuits on one pole": """
        new line.out bus1=a bus2=b.4.5.6 linecode=oh
        new line.on bus1=b.4.5.6 bus2=c linecode=oh
        new load.c bus1=c kv=12.47 kw=700""",
    "two circuits in one line": """
        new line.c phases=6 bus1=b.1.2.3.1.2.3 bus2=pole.1.2.3.4.5.6 r1=1 x1=1 r0=2 x0=4
        new line.one bus1=pole.1.2.3 bus2=c linecode=oh
        new line.two bus1=pole.4.5.6 bus2=d linecode=oh
        new load.c bus1=c kv=12.47 kw=700
        new load.d bus1=d kv=12.47 kw=300""",
}


@pytest.mark.parametrize("name", DOUBLE_CIRCUITS)
def test_phases_on_high_nodes_carry_their_load(name, tmp_path):
    master = written(tmp_path / "master.dss", f"{FEEDER}\n{DOUBLE_CIRCUITS[name]}\n{BASES}")
    advice = advice_for(compiled_here(master))

    assert advice.before.loss_kw == pytest.approx(final_state(master, []).loss_kw, rel=2e-4)
    assert (advice.status, advice.before.unserved_kw) == ("hold", 0)
