"""An OpenDSS script like a utility's own: a primary with laterals, and each service down to the meter."""

import random

_HEAD = """clear
new circuit.utility basekv=13.8 pu=1.04 bus1=p0 mvasc3=900 mvasc1=900
new linecode.trunk nphases=3 r1=0.06 x1=0.2 r0=0.25 x0=0.9 c1=10 c0=5 units=km normamps=900 emergamps=1100
new linecode.lateral nphases=1 r1=0.6 x1=0.5 r0=0.6 x0=0.5 c1=7 c0=7 units=km normamps=180 emergamps=240
new linecode.triplex nphases=2 rmatrix=[1.3|0.4 1.3] xmatrix=[0.5|0.4 0.5] cmatrix=[0|0 0] units=km
new xfmrcode.service phases=1 windings=3 kvs=[7.967 0.12 0.12] kvas=[25 25 25] %rs=[0.6 1.2 1.2]
~ xhl=2.04 xht=2.04 xlt=1.36 %noloadloss=0.2 %imag=0.5"""
_TAIL = "set voltagebases=[13.8 0.208]\ncalcvoltagebases\nset maxiterations=100\nsolve"
_BUSES_ON_A_LATERAL, _SPANS_ON_A_FEEDER = 29, 130


def script(bus_count, seed=0):
    """Each trunk bus has a lateral of twelve spans, with four transformers that feed three meters each."""
    draw, lines = random.Random(seed), [_HEAD]
    for k in range(1, bus_count // _BUSES_ON_A_LATERAL + 1):
        before = 0 if k % _SPANS_ON_A_FEEDER == 1 else k - 1
        span = "switch=y" if k % 2 else f"linecode=trunk length={draw.uniform(0.03, 0.15):.4f} units=km"
        lines.append(f"new line.p{k} bus1=p{before} bus2=p{k} phases=3 {span}")
        if k % 40 == 0 and k > _SPANS_ON_A_FEEDER:
            lines.append(f"new line.tie{k} bus1=p{k} bus2=p{k - _SPANS_ON_A_FEEDER} switch=y enabled=no")
        lines += _lateral(f"p{k}", k % 3 + 1, draw)
    return "\n".join([*lines, _TAIL])


def _lateral(root, phase, draw):
    before = root
    for span in range(12):
        bus = f"{root}_{span}"
        yield (
            f"new line.{bus} bus1={before}.{phase} bus2={bus}.{phase} phases=1 linecode=lateral "
            f"length={draw.uniform(0.02, 0.1):.4f} units=km"
        )
        before = bus
        if span % 3 == 2:
            yield f"new transformer.{bus} xfmrcode=service buses=[{bus}.{phase} x{bus}.1.0 x{bus}.0.2]"
            for meter in (f"m{bus}_{number}" for number in range(3)):
                yield (
                    f"new line.{meter} bus1=x{bus}.1.2 bus2={meter}.1.2 phases=2 linecode=triplex "
                    f"length={draw.uniform(0.01, 0.04):.4f} units=km"
                )
                p_kw = draw.uniform(0.3, 2)
                yield f"new load.{meter} bus1={meter}.1.2 phases=2 kv=0.208 kw={p_kw:.3f} pf=0.95"
