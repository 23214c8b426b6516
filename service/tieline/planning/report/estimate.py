"""What the advice says of its estimate of the present."""

from collections.abc import Iterator

import numpy as np

from tieline.messages.notices import Code
from tieline.messages.recommendation import Estimate, Notice
from tieline.planning.present.situation import Situation
from tieline.planning.report.outcome import Outcome
from tieline.planning.report.phrases import kilowatts
from tieline.planning.stages.journal import Journal


def estimate_of(situation: Situation, journal: Journal) -> Estimate | None:
    uncertainty, powers, units = situation.uncertainty, situation.forecast_powers, situation.grid.generators
    if not (situation.measured.used or uncertainty):
        return None
    drawn = [powers, *(uncertainty.generation_draws if uncertainty else ())]
    output_kw = np.array([np.bincount(units.owner, each.generation_kva.real) for each in drawn])
    totals_kw, spans_kw = output_kw.sum(axis=1).round(4), np.ptp(output_kw, axis=0)
    widest = situation.grid.network.generators[spans_kw.argmax()].id if spans_kw.any() else None
    return Estimate(
        measurements=len(situation.measured.used),
        load_kw=round(powers.load_kva.real.sum(), 4),
        generation_kw=totals_kw[0],
        generation_range_kw=(totals_kw.min(), totals_kw.max()),
        saving_range_kw=journal.saving_range_kw,
        measure_next=journal.measure_next or widest,
    )


def about_the_estimate(outcome: Outcome) -> Iterator[Notice]:
    uncertainty, estimate = outcome.situation.uncertainty, outcome.estimate
    if not (estimate and uncertainty and uncertainty.has_unknown_generation):
        return
    least, most = map(kilowatts, estimate.generation_range_kw)
    if least == most:
        return
    text = f"Not all generation is forecast or measured, so it may be anywhere from {least} to {most}."
    if estimate.saving_range_kw:
        text += " The saving is between {:,.1f} and {:,.1f} kW.".format(*estimate.saving_range_kw)
    if estimate.measure_next:
        text += f" Measuring the power of {estimate.measure_next} would help most."
    yield Code.GENERATION_UNKNOWN.notice(text)
