"""Seeded OpenDSS circuits: any winding connection and earthing, wye and delta devices, and high nodes."""

import random
from dataclasses import dataclass

_HEAD = """clear
new circuit.random basekv=12.47 pu={pu:.3f} bus1=s mvasc3={mva} mvasc1={mva}
new linecode.c3 nphases=3 r1=0.3 x1=0.42 r0=0.6 x0=1.7 c1=10 c0=5 units=km
new linecode.c2 nphases=2 r1=0.5 x1=0.45 r0=0.8 x0=1.6 c1=9 c0=5 units=km
new linecode.c1 nphases=1 r1=0.9 x1=0.8 r0=0.9 x0=0.8 c1=7 c0=7 units=km
new linecode.c4 nphases=4 units=km cmatrix=[9|-1 9|-1 -1 9|-1 -1 -1 9]
~ rmatrix=[.4|.06 .4|.06 .06 .4|.06 .06 .06 .6] xmatrix=[.8|.5 .8|.45 .5 .8|.45 .45 .5 .85]"""
_TAIL = "set voltagebases=[12.47 4.16 0.48 0.208]\ncalcvoltagebases\nset maxiterations=200"


@dataclass(frozen=True)
class _Place:
    """Where more can be connected."""

    bus: str
    phases: tuple[int, ...]
    kv: float
    kva: float
    """Roughly what it can supply."""
    neutral: int = 0
    is_earthed: bool = True

    def nodes(self, *numbers):
        return ".".join(map(str, (self.bus, *numbers)))


def script(seed):
    """Its loads are multiplied by up to 12, which takes some circuits to the nose of the curve."""
    circuit = _Circuit(random.Random(seed))
    for _ in range(circuit.draw.randint(2, 7)):
        circuit.grow()
    for place in circuit.places[1:]:
        circuit.populate(place)
    return "\n".join([*circuit.lines, _TAIL, f"set loadmult={circuit.draw.choice([1, 1, 2, 4, 7, 12])}"])


class _Circuit:
    def __init__(self, draw):
        self.draw, self._count = draw, 0
        self.lines = [_HEAD.format(pu=draw.uniform(0.98, 1.05), mva=draw.choice([60, 200, 900]))]
        self.places = [_Place("s", (1, 2, 3), 12.47, 2500)]
        if draw.random() < 0.15:
            self.lines.append("edit vsource.source bus1=s.1.2.3 bus2=s.4.4.4")
            self._new("reactor", f"phases=1 bus1=s.4 bus2=s.0 r={draw.uniform(0.05, 3):.2f} x=0")

    def grow(self):
        start = self.draw.choice(self.places)
        ways = [self._line, self._line, self._service] if start.kv > 1 else [self._line]
        ways += [self._bank, self._bank, self._open_delta] if len(start.phases) == 3 and start.kv > 1 else []
        self.draw.choice(ways)(start, f"b{self._count}")

    def populate(self, place):
        for _ in range(self.draw.randint(0, 3)):
            kind = self.draw.choice(["load"] * 6 + ["generator", "pvsystem", "capacitor"])
            count = self.draw.choice([1, len(place.phases)]) if len(place.phases) == 3 else 1
            is_delta = len(place.phases) > 1 and self.draw.random() < 0.5
            # With no earth, a single wye leg would have no way back.
            is_delta |= not place.is_earthed and count == 1
            nodes = place.phases if count == 3 else self.draw.sample(place.phases, 1 + is_delta)
            bus = place.nodes(*nodes, *([] if is_delta or kind == "capacitor" else [place.neutral]))
            kv = place.kv if count == 3 or is_delta else place.kv / 3**0.5
            size = place.kva * self.draw.uniform(0.02, 0.3) * count / len(place.phases)
            wiring = f"phases={count} bus1={bus} conn={'delta' if is_delta else 'wye'} kv={kv:.4f}"
            self._new(kind, f"{wiring} {self._size(kind, size)}")

    def _size(self, kind, kva):
        if kind == "capacitor":
            return f"kvar={kva / 2:.2f}"
        if kind == "pvsystem":
            return f"kva={kva:.2f} pmpp={kva:.2f} irradiance={self.draw.uniform(0.3, 1):.2f}"
        power = f"kw={kva:.2f} pf={self.draw.choice([0.85, 0.95, 1, -0.95])}"
        if kind == "generator":
            return power
        return (
            f"{power} model={self.draw.choice([1, 1, 1, 2, 5])} vminpu={self.draw.choice([0.95, 0.85, 0.6])}"
        )

    def _line(self, start, bus):
        count = (
            self.draw.choice([len(start.phases)] * 3 + [1, 2][: len(start.phases)]) if start.is_earthed else 3
        )
        near = sorted(self.draw.sample(start.phases, count)) if count < len(start.phases) else start.phases
        first = self.draw.choice([0, 0, 0, 4, 10])
        far = tuple(first + k + 1 if first else (node - 1) % 3 + 1 for k, node in enumerate(near))
        far = far if len(set(far)) == len(far) else tuple(range(1, len(far) + 1))
        neutral = 0
        if len(far) == 3 and start.is_earthed and (start.neutral or self.draw.random() < 0.2):
            neutral = first + 4
            self._new("reactor", f"phases=1 bus1={bus}.{neutral} bus2={bus}.0 r=10 x=0")
        end = _Place(bus, far, start.kv, start.kva * len(far) / len(start.phases), neutral, start.is_earthed)
        ends = (start.nodes(*near, start.neutral), end.nodes(*far, neutral))
        length_km = self.draw.choice([0.02, 0.1, 0.3]) * start.kv**2 * 600 / start.kva
        size = len(far) + bool(neutral)
        self._new(
            "line", f"bus1={ends[0]} bus2={ends[1]} phases={size} linecode=c{size} length={length_km:.4f}"
        )
        self.places.append(end)

    def _bank(self, start, bus):
        kv, kva = self.draw.choice([4.16, 0.48]) if start.kv > 5 else 0.48, round(start.kva / 3)
        high = self.draw.choice(
            ["delta", "earthed", "floating"] if start.is_earthed else ["delta", "floating"]
        )
        low = self.draw.choice(["delta"] + ["earthed", "floating", "impedance"] * (high != "floating"))
        phases = self.draw.choice([(1, 2, 3)] * 3 + [(5, 6, 7)])
        end = _Place(
            bus, phases, kv, kva, 4 * (low in ("floating", "impedance")), low in ("earthed", "impedance")
        )
        buses = (
            start.nodes(*start.phases, 20 + self._count if high == "floating" else 0),
            end.nodes(*phases, end.neutral),
        )
        conns = " ".join("delta" if side == "delta" else "wye" for side in (high, low))
        self._new(
            "transformer",
            f"buses=[{' '.join(buses)}] conns=[{conns}] kvs=[{start.kv} {kv}] kvas=[{kva} {kva}] xhl=5 "
            f"%rs=[0.5 0.6] %noloadloss=0.2 %imag=0.5 taps=[1 {self.draw.choice([1, 0.975, 1.05])}] "
            f"leadlag={self.draw.choice(['lag', 'lead'])}"
            + " wdg=2 rneut=0.05 xneut=0.02"
            * (low == "impedance"),
        )
        if self.draw.random() < 0.05:
            self.lines.append(f"open transformer.e{self._count} 2")
        else:
            self.places.append(end)

    def _open_delta(self, start, bus):
        (one, two, three), kva = start.phases, round(start.kva / 8)
        kv, returns = (start.kv / 3**0.5, (0, 0)) if start.is_earthed else (start.kv, (two, three))
        for phase, back, far in zip((one, two), returns, ("1.2", "2.3"), strict=True):
            windings = (
                f"buses=[{start.nodes(phase, back)} {bus}.{far}] kvs=[{kv:.4f} 0.48] kvas=[{kva} {kva}]"
            )
            self._new("transformer", f"phases=1 {windings} xhl=2")
        self.places.append(_Place(bus, (1, 2, 3), 0.48, kva, is_earthed=False))

    def _service(self, start, bus):
        across = len(start.phases) > 1 and (not start.is_earthed or self.draw.random() < 0.3)
        high, kv = (
            start.nodes(*self.draw.sample(start.phases, 1 + across)),
            start.kv / (1 if across else 3**0.5),
        )
        one, two = self.draw.choice([(1, 2), (1, 2), (5, 6)])
        self._new(
            "transformer",
            f"phases=1 windings=3 buses=[{high} {bus}.{one}.0 {bus}.0.{two}] kvs=[{kv:.4f} 0.12 0.12] "
            "kvas=[50 50 50] %rs=[0.6 1.2 1.2] xhl=2.04 xht=2.04 xlt=1.36 %noloadloss=0.2",
        )
        self._new("load", f"phases=1 bus1={bus}.{one} kv=0.12 kw={self.draw.uniform(2, 15):.1f}")
        self._new("load", f"phases=1 bus1={bus}.{one}.{two} kv=0.24 kw={self.draw.uniform(2, 20):.1f}")

    def _new(self, kind, settings):
        self._count += 1
        self.lines.append(f"new {kind}.e{self._count} {settings}")
