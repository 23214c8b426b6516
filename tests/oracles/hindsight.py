"""A simulated stretch of days on the 33-bus system, and the best schedule for it in hindsight."""

from dataclasses import dataclass, replace
from datetime import timedelta
from itertools import combinations

import numpy as np
import pandas as pd

from tests.networks import NOW, bundled
from tests.oracles.balanced import Case
from tieline.grid.model.elements import Generator, Leg
from tieline.messages.points import COLUMNS
from tieline.planning.inputs.snapshot import Snapshot, SwitchReport
from tieline.planning.plan import plan

SUN_KW = {"17": 700, "32": 900, "25": 400}


def network():
    panels = tuple(Generator(f"pv{bus}", bus, (Leg("a", 0),)) for bus in SUN_KW)
    return replace(bundled("baran33"), generators=panels)


@dataclass(frozen=True)
class Weather:
    load_factors: np.ndarray
    """By hour and load."""
    sun_kw: np.ndarray

    @staticmethod
    def of(days, seed):
        """Homes peak in the evening, businesses (buses 23 to 33) at noon on weekdays. Clouds vary."""
        random, hour = np.random.default_rng(seed), np.arange(24 * (days + 1))
        clock, weekday = hour % 24, hour // 24 % 7 < 5
        homes = (
            0.45 + 0.25 * np.exp(-(((clock - 7.5) / 1.5) ** 2)) + 0.7 * np.exp(-(((clock - 19) / 2.5) ** 2))
        )
        businesses = 0.3 + 0.85 * weekday * np.exp(-(((clock - 12.5) / 4) ** 2))
        factors = np.where(np.arange(2, 34) >= 23, businesses[:, None], homes[:, None])
        sun = np.maximum(np.sin((clock - 6) / 12 * np.pi), 0) * random.uniform(0.1, 1, days + 1)[hour // 24]
        return Weather(factors * random.normal(1, 0.03, factors.shape), np.outer(sun, list(SUN_KW.values())))

    def load_pu(self, case, hour):
        load_pu = case.load_pu * np.append(0, self.load_factors[hour])
        load_pu[[int(bus) - 1 for bus in SUN_KW]] -= self.sun_kw[hour] / 1000
        return load_pu

    def forecast(self, model, hour, noise, random):
        """The next day's points, each off by its own error."""
        rows, issued = [], NOW + timedelta(hours=hour)
        for ahead in range(24):
            time, factors = issued + timedelta(hours=ahead), self.load_factors[hour + ahead]
            for own, factor in zip(model.loads, factors * random.normal(1, noise, len(factors)), strict=True):
                rows.append(("load", issued, time, own.bus, "", "", own.legs[0].p_kw * factor, np.nan))
            for bus, sun_kw in zip(SUN_KW, self.sun_kw[hour + ahead], strict=True):
                rows.append(("dg", issued, time, bus, "", "", sun_kw * max(random.normal(1, noise), 0), 0.0))
        return pd.DataFrame(rows, columns=COLUMNS)


def followed_advice(model, weather, hours, settings, noise):
    """The closed branches in each hour, when the advice of each hourly run is followed."""
    case, random, reports, states = Case.of(model), np.random.default_rng(0), {}, []
    for hour in range(hours):
        forecast = weather.forecast(model, hour, noise, random)
        advice = plan(
            Snapshot(
                model, NOW + timedelta(hours=hour), settings, dict(reports), (), forecast, trigger="schedule"
            )
        )
        reports |= {
            step.switch: SwitchReport("open" if step.action == "open" else "closed") for step in advice.steps
        }
        states.append(case.with_open(advice.open_switches).closed)
    return np.array(states)


def cost_of(case, weather, states, settings):
    """The cost of a schedule, and its operations."""
    operations = (np.diff(np.vstack([case.closed, states]), axis=0) != 0).sum()
    loss_kwh = sum(
        case.solve_radial(state, weather.load_pu(case, hour))[0][0] for hour, state in enumerate(states)
    )
    return loss_kwh * settings.energy_price + operations * settings.switching_cost, operations


def least_cost(case, weather, hours, settings, states):
    """Dynamic programming over `states`. Two that share k of their n ties are 2 (n − k) operations apart."""
    ties = np.nonzero(~states)[1].reshape(len(states), -1)
    count, step = ties.shape[1], 2 * settings.switching_cost
    shared = []
    for kept in range(count):
        parts = [
            ties[:, list(columns)] @ 64 ** np.arange(kept) for columns in combinations(range(count), kept)
        ]
        shared.append(
            (np.unique(parts, return_inverse=True)[1].reshape(len(parts), -1), step * (count - kept))
        )
    cost = settings.switching_cost * (states != case.closed).sum(axis=1)
    for hour in range(hours):
        before = cost
        for group, price in shared:
            cheapest = np.full(group.max() + 1, np.inf)
            np.minimum.at(cheapest, group.ravel(), np.tile(before, len(group)))
            cost = np.minimum(cost, cheapest[group].min(axis=0) + price)
        loss_kw, lowest_pu = case.solve_radial(states, weather.load_pu(case, hour))
        cost = cost + np.where(lowest_pu >= settings.vmin, loss_kw * settings.energy_price, np.inf)
    return cost.min()
