"""The plot of what each further operation saves."""

from collections.abc import Sequence

from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from tieline.web.drawing.labels import printable
from tieline.web.drawing.style import GRID


def trade_off_sheet(name: str, operations: Sequence[int], savings_kw: Sequence[float | None]) -> Figure:
    figure = Figure(figsize=(8, 4.5), layout="constrained")
    axes = figure.subplots()
    axes.step(operations, [float("nan") if kw is None else kw for kw in savings_kw], "o-", where="post")
    axes.set_title(f"{printable(name)}: the best saving for each number of operations", parse_math=False)
    axes.set(xlabel="Operations", ylabel="Loss saved, kW")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.grid(color=GRID)
    return figure
