"""Forecast points as a table: the form in which they pass between readers, the store and planning.

kind        "load" or "dg"
issued_at   UTC
time        UTC
bus, phase, element   text, "" where not given; no bus and no element means the network's total
p_kw        float
q_kvar      float, NaN where not given
"""

COLUMNS = ("kind", "issued_at", "time", "bus", "phase", "element", "p_kw", "q_kvar")
