"""OpenDSS scripts like utilities' own: a primary with laterals, and each service down to the meter."""

import math
import random

_BUSES_ON_A_LATERAL, _SPANS_ON_A_FEEDER, _SHAPES = 29, 130, 12


class LineCodes:
    """A terse script of split-phase services, solved as a snapshot."""

    library = """
new linecode.trunk nphases=3 r1=0.06 x1=0.2 r0=0.25 x0=0.9 c1=10 c0=5 units=km normamps=900 emergamps=1100
new linecode.lateral nphases=1 r1=0.6 x1=0.5 r0=0.6 x0=0.5 c1=7 c0=7 units=km normamps=180 emergamps=240
new linecode.triplex nphases=2 rmatrix=[1.3|0.4 1.3] xmatrix=[0.5|0.4 0.5] cmatrix=[0|0 0] units=km
new xfmrcode.service phases=1 windings=3 kvs=[7.967 0.12 0.12] kvas=[25 25 25] %rs=[0.6 1.2 1.2]
~ xhl=2.04 xht=2.04 xlt=1.36 %noloadloss=0.2 %imag=0.5"""
    trunk, lateral, solve = "linecode=trunk", "phases=1 linecode=lateral", "solve"

    def nodes(self, phase):
        return f".{phase}"

    def transformer(self, bus, phase):
        return f"new transformer.{bus} xfmrcode=service buses=[{bus}.{phase} x{bus}.1.0 x{bus}.0.2]"

    def drop(self, bus, meter):
        return f"bus1=x{bus}.1.2 bus2={meter}.1.2 phases=2 linecode=triplex"

    def load(self, meter, draw):
        return f"new load.{meter} bus1={meter}.1.2 phases=2 kv=0.208 kw={draw.uniform(0.3, 2):.3f} pf=0.95"


def _shape(number):
    day = (0.3 + 0.2 * math.cos((hour - 17 - number / 4) * math.pi / 12) for hour in range(24))
    return f"New Loadshape.class{number} npts=24 interval=1 mult=({' '.join(f'{each:.4f}' for each in day)})"


_DAILY = "\n".join(map(_shape, range(_SHAPES)))


class Geometries(LineCodes):
    """As North American planning tools export it, with every winding written out and daily shapes."""

    library = f"""{LineCodes.library}
{_DAILY}
New WireData.acsr795 Rac=0.0718 Runits=km GMRac=1.143 GMRunits=cm Diam=2.81 Radunits=cm NormAmps=900
New WireData.acsr2 Rac=0.8 Runits=km GMRac=0.127 GMRunits=cm Diam=0.8 Radunits=cm NormAmps=180
New LineGeometry.crossarm nconds=4 nphases=3 units=m
~ cond=1 wire=acsr795 x=-1.1 h=10 cond=2 wire=acsr795 x=0 h=10.4 cond=3 wire=acsr795 x=1.1 h=10
~ cond=4 wire=acsr2 x=0.1 h=8 reduce=yes
New LineGeometry.poletop nconds=2 nphases=1 units=m
~ cond=1 wire=acsr2 x=0 h=10 cond=2 wire=acsr2 x=0.1 h=8 reduce=yes"""
    trunk, lateral = "Geometry=crossarm", "Phases=1 Geometry=poletop"
    # One step, at the peak: a whole day would flatter Tieline.
    solve = "Set Mode=Daily Number=1 Hour=18\nSolve"

    def transformer(self, bus, phase):
        return (
            f"New Transformer.{bus} Phases=1 Windings=3 XHL=2.04 XHT=2.04 XLT=1.36 %NoLoadLoss=0.2\n"
            f"~ Wdg=1 Bus={bus}.{phase} kV=7.967 kVA=25 %R=0.6\n"
            f"~ Wdg=2 Bus=x{bus}.1.0 kV=0.12 kVA=25 %R=1.2\n"
            f"~ Wdg=3 Bus=x{bus}.0.2 kV=0.12 kVA=25 %R=1.2"
        )

    def load(self, meter, draw):
        return (
            f"New Load.{meter} Bus1={meter}.1.2 Phases=2 Conn=Wye Model=1 kV=0.208 "
            f"kW={draw.uniform(1, 4):.3f} PF=0.95 Vminpu=0.85 NumCust=1 Daily=class{draw.randrange(_SHAPES)}"
        )


class FourWire(Geometries):
    """As in Brazil and Europe: delta-wye services, whose neutral is a wire that is earthed through a rod."""

    library = f"""{LineCodes.library}
{_DAILY}
New Linecode.spur nphases=3 r1=0.6 x1=0.4 r0=0.8 x0=1.6 c1=9 c0=4 units=km normamps=180
New Linecode.quad nphases=4 units=km normamps=140 rmatrix=[0.7|0.06 0.7|0.06 0.06 0.7|0.06 0.06 0.06 0.9]
~ xmatrix=[0.9|0.8 0.9|0.8 0.8 0.9|0.8 0.8 0.8 0.9] cmatrix=[0|0 0|0 0 0|0 0 0 0]"""
    trunk, lateral = "linecode=trunk", "phases=3 linecode=spur"

    def nodes(self, phase):
        return ".1.2.3"

    def transformer(self, bus, phase):
        return (
            f"New Transformer.{bus} phases=3 windings=2 buses=[{bus}.1.2.3 x{bus}.1.2.3.4] conns=[delta wye] "
            "kvs=[13.8 0.208] kvas=[45 45] xhl=3.5 %loadloss=1.6 %noloadloss=0.4\n"
            f"New Reactor.{bus} phases=1 bus1=x{bus}.4 R=15 X=0"
        )

    def drop(self, bus, meter):
        return f"bus1=x{bus}.1.2.3.4 bus2={meter}.1.2.3.4 phases=4 linecode=quad"

    def load(self, meter, draw):
        return (
            f"New Load.{meter} bus1={meter}.{draw.randint(1, 3)}.4 phases=1 conn=wye model=8 kv=0.12 "
            f"kw={draw.uniform(1, 4):.3f} pf=0.92 zipv=[0.5 0 0.5 1 0 0 0.5] "
            f"daily=class{draw.randrange(_SHAPES)}"
        )


_PLAIN = LineCodes()
STYLES = {
    "Line codes, split-phase services": _PLAIN,
    "Line geometries, daily shapes": Geometries(),
    "Four-wire services, daily shapes": FourWire(),
}


def script(bus_count, seed=0, style=_PLAIN):
    """Each trunk bus has a lateral of twelve spans, with four transformers that feed three meters each."""
    draw = random.Random(seed)
    lines = ["clear", "new circuit.utility basekv=13.8 pu=1.04 bus1=p0 mvasc3=900 mvasc1=900", style.library]
    for k in range(1, bus_count // _BUSES_ON_A_LATERAL + 1):
        before = 0 if k % _SPANS_ON_A_FEEDER == 1 else k - 1
        span = "switch=y" if k % 2 else f"{style.trunk} {_length(draw, 0.03, 0.15)}"
        lines.append(f"new line.p{k} bus1=p{before} bus2=p{k} phases=3 {span}")
        if k % 40 == 0 and k > _SPANS_ON_A_FEEDER:
            lines.append(f"new line.tie{k} bus1=p{k} bus2=p{k - _SPANS_ON_A_FEEDER} switch=y enabled=no")
        lines += _lateral(f"p{k}", k % 3 + 1, style, draw)
    lines += ["set voltagebases=[13.8 0.208]", "calcvoltagebases", "set maxiterations=100", style.solve]
    return "\n".join(lines)


def _lateral(root, phase, style, draw):
    before, nodes = root, style.nodes(phase)
    for span in range(12):
        bus = f"{root}_{span}"
        ends = f"bus1={before}{nodes} bus2={bus}{nodes}"
        yield f"new line.{bus} {ends} {style.lateral} {_length(draw, 0.02, 0.1)}"
        before = bus
        if span % 3 == 2:
            yield style.transformer(bus, phase)
            for meter in (f"m{bus}_{number}" for number in range(3)):
                yield f"new line.{meter} {style.drop(bus, meter)} {_length(draw, 0.01, 0.04)}"
                yield style.load(meter, draw)


def _length(draw, min_km, max_km):
    return f"length={draw.uniform(min_km, max_km):.4f} units=km"
