"""Scores of the forecaster on forecast hubs' tasks, and on the spring of 2020.

HUBS has a folder for each set, with `vintages.csv.gz` (origin, location, date, value: what changed before each round)
and `tasks.csv.gz` (period, origin, location, horizon, truth, and the hub's ensemble_wis, ensemble_logwis and
baseline_wis). JHU has JHU CSSE's global time series.
"""

import argparse
import time
from collections import defaultdict
from dataclasses import replace
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import polars as pl

import epigas
from epigas.counts import cleaning
from epigas.surveillance.forecast import ensemble, regression
from epigas.surveillance.forecast.constants import Constants
from epigas.surveillance.forecast.forecaster import SCORED, Forecaster, flat_forecast, interval_scores
from epigas.surveillance.forecast.trend import follow

YEAR, USUAL = 365.25 / 7, Constants()
CHOICES = {
    "root": (0.05, 0.3),
    "damping": (0.6, 0.8),
    "outlier": (1.0, 1e9),
    "prior_weight": (10, 160),
    "analogues": (75, 300),
    "analogue_weight": (0.33, 0.63),
    "saturation": (2e3, 1e300),
}
ROUNDS = []


def read_rounds(folder):
    """Each round's counts as they were known then, with its tasks."""
    vintages, tasks = (
        pl.read_csv(
            folder / f"{name}.csv.gz",
            schema_overrides={"location": pl.String, "period": pl.String, "value": pl.Float64},
            try_parse_dates=True,
            infer_schema_length=None,
        )
        for name in ("vintages", "tasks")
    )
    first, step = vintages["date"].min(), vintages["date"].unique().sort().diff().min().days
    places = {name: place for place, name in enumerate(vintages["location"].unique().sort())}
    known = np.full(((tasks["origin"].max() - first).days // step + 400, len(places)), np.nan)
    for origin in sorted({*vintages["origin"], *tasks["origin"]}):
        changed, own = vintages.filter(origin=origin), tasks.filter(origin=origin)
        known[(changed["date"] - first).dt.total_days() // step, [places[each] for each in changed["location"]]] = (
            changed["value"].to_numpy()
        )
        if len(own):
            cells = [places[each] for each in own["location"]], own["horizon"].to_numpy() - 1
            columns = {
                name: own[name].to_numpy() for name in ("truth", "ensemble_wis", "ensemble_logwis", "baseline_wis")
            }
            yield {
                "source": folder.name,
                "set": f"{folder.name} {own['period'][0]}",
                "step": step,
                "cells": cells,
                "values": known[: (origin - first).days // step + 1].copy(),
                **columns,
            }


def history_of(own, weeks=ensemble.PERIODS_USED):
    values = own["values"][-weeks * 7 // own["step"] :]
    return cleaning.of_days(values) if own["step"] == 1 else cleaning.of_periods(values)


def fixed_time(growth, share, step):
    """Everyone infects for one fixed time, so each period's cases use up the susceptible at once (Sheeley)."""
    return 0.95 * growth - 0.06 * np.minimum(share - 0.2, 3)


def repeat_contacts(growth, share, step):
    """Contacts go stale, so growth fades with time whatever the level (Cotton)."""
    return growth * np.where(growth > 0, 0.85 / (1 + 0.3 * step), 0.85)


def with_member(mechanism, past, quantiles):
    """Give a sixth of the ensemble's weight to a mechanism's central forecast, and keep the ensemble's spread."""
    trend, regions = follow(past, 4, USUAL), np.arange(len(quantiles))
    share = (1 + USUAL.root * trend.level[-1]).clip(0.05) ** (1 / USUAL.root)
    growth, course = (0.6 * trend.slope + 0.4 * trend.pooled(trend.slope))[-1] / share**USUAL.root, []
    for step in range(4):
        growth = mechanism(growth, share, step)
        course.append(share := share * np.exp(growth.clip(-1.5, 1.5)))
    ours = trend.scale.forward(quantiles.T).T
    return trend.scale.back(
        ours + (((np.array(course) ** USUAL.root - 1) / USUAL.root).T[..., None] - ours[..., 11:12]) / 6, regions
    )


def tallies(quantiles, truth):
    held = [((quantiles[:, low] <= truth) & (truth <= quantiles[:, -1 - low])).sum() for low in (6, 1)]
    return [
        interval_scores(quantiles, truth).sum(),
        interval_scores(np.log1p(quantiles), np.log1p(truth)).sum(),
        *held,
        len(truth),
    ]


def score_round(constants, weeks, mechanism, number):
    own = ROUNDS[number]
    past = history_of(own, weeks)
    quantiles = ensemble.forecast_periods(past, np.arange(own["values"].shape[1]), 4, SCORED, YEAR, constants)[0]
    quantiles = with_member(mechanism, past, quantiles) if mechanism else quantiles
    return [
        *tallies(quantiles.round()[own["cells"]], own["truth"]),
        *(own[name].sum() for name in ("ensemble_wis", "ensemble_logwis", "baseline_wis")),
    ]


def score(pool, constants=USUAL, weeks=ensemble.PERIODS_USED, mechanism=None, source=None):
    """For each set of tasks: three relative interval scores, and the coverage of the 50% and 95% intervals.

    The scores are relative to the hub's ensemble, to that ensemble on the log scale, and to the hub's baseline.
    """
    numbers, sums = [k for k, own in enumerate(ROUNDS) if source in (None, own["source"])], defaultdict(float)
    for number, row in zip(numbers, pool.map(partial(score_round, constants, weeks, mechanism), numbers), strict=True):
        sums[ROUNDS[number]["set"]] += np.array(row)
    return {name: (s[0] / s[5], s[1] / s[6], s[0] / s[7], s[2] / s[4], s[3] / s[4]) for name, s in sums.items()}


def overall(scores, without=None):
    return float(
        np.exp(
            np.mean([np.log(each[:2]) for name, each in scores.items() if not (without and name.startswith(without))])
        )
    )


def show(title, scores):
    print(f"{title}: {overall(scores):.3f}")
    for name, (plain, logged, baseline, half, most) in scores.items():
        print(
            f"  {name}: {plain:.3f}, {logged:.3f} on the log scale, "
            f"{baseline:.2f} of the baseline; held {half:.0%} and {most:.0%}",
            flush=True,
        )


def effects_in(source):
    """The regression's effects as fitted to one source's last round, with only a weak prior that a slope continues."""
    own = [each for each in ROUNDS if each["source"] == source][-1]
    trend = follow(history_of(own), 4, USUAL)
    named = regression.predictors(trend, YEAR)
    found = regression.regress(trend, named, SCORED, replace(USUAL, effects={"slope": 1.0}, prior_weight=5))[1]
    return dict(zip(named, found.mean(axis=0), strict=True))


def leave_one_out(pool, usual):
    """Each source is scored with the constants and the effects that the other sources choose."""
    tried = {
        name: {getattr(USUAL, name): usual} | {v: score(pool, replace(USUAL, **{name: v})) for v in values}
        for name, values in CHOICES.items()
    }
    effects, scores = {source: effects_in(source) for source in dict.fromkeys(own["source"] for own in ROUNDS)}, {}
    for source in effects:
        chosen = {name: min(own, key=lambda value: overall(own[value], source)) for name, own in tried.items()}
        others = {
            name: np.mean([each[name] for other, each in effects.items() if other != source])
            for name in effects[source]
        }
        scores |= score(pool, replace(USUAL, **chosen, effects=others), source=source)
    return scores


def spring_round(days, origin, regions):
    own = Forecaster(days[:origin, regions], np.arange(len(regions)), True, True, False, YEAR, 4)
    truth = days[origin : origin + 28, regions].reshape(4, 7, -1).sum(axis=1).T.clip(0)
    begun = own.values.sum(axis=0) >= 50
    pair = own.quantiles(SCORED), flat_forecast(own.in_periods(own.values), 4)
    return [
        each for quantiles in pair for each in tallies(quantiles[begun].reshape(-1, len(SCORED)), truth[begun].ravel())
    ]


def spring(pool, folder):
    """Four weeks ahead from each Saturday of 29 February to 9 May 2020, for countries that had counted 50."""
    for measure in ("confirmed", "deaths"):
        frame = pl.read_csv(folder / f"time_series_covid19_{measure}_global.csv", infer_schema_length=None)
        days = np.diff(
            frame.group_by("Country/Region", maintain_order=True)
            .agg(pl.col(frame.columns[4:]).sum())[:, 1:]
            .to_numpy()
            .T
            * 1.0,
            axis=0,
        )
        largest = np.argsort(-days[:120].sum(axis=0))[:60].tolist()
        for title, panels in (
            ("60 countries together", [largest]),
            ("24 countries, each alone", [[each] for each in largest[:24]]),
        ):
            s = np.sum(
                pool.starmap(spring_round, [(days, origin, each) for origin in range(38, 109, 7) for each in panels]),
                axis=0,
            )
            print(
                f"spring 2020, {measure}, {title}: {s[0] / s[5]:.2f} of flat, {s[1] / s[6]:.2f} on the log scale; "
                f"held {s[2] / s[4]:.0%} and {s[3] / s[4]:.0%}"
            )


def speed():
    rng, dates = np.random.default_rng(1), np.datetime_as_string(np.datetime64("2020-01-01") + np.arange(1096)).tolist()
    counts = rng.negative_binomial(10, 10 / (10 + np.exp(5 + 2 * np.sin(np.arange(1096) / 30 + rng.random((52, 1))))))
    request = {"dates": dates, "values": counts[0].tolist(), "generation_time": {"mean": 6, "sd": 3}}
    panel = Forecaster(counts.T * 1.0, np.arange(52), True, True, False, YEAR, 4)
    for title, work in (
        ("Rt for three years of days", partial(epigas.rt, request)),
        ("52 regions of as many, by week", partial(panel.quantiles, SCORED)),
    ):
        work()
        began = time.process_time()
        work()
        print(f"{title}: {time.process_time() - began:.2f} s of one core")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("hubs", type=Path)
    parser.add_argument("jhu", type=Path)
    arguments = parser.parse_args()
    speed()
    ROUNDS += [own for folder in sorted(arguments.hubs.iterdir()) for own in read_rounds(folder)]
    with get_context("fork").Pool() as workers:  # forked, so that they share the rounds
        show("all history", as_it_is := score(workers))
        show("12 weeks of history", score(workers, weeks=12))
        spring(workers, arguments.jhu)
        for title, options in {
            "without chance": {"constants": replace(USUAL, chance=0)},
            "without saturation": {"constants": replace(USUAL, saturation=1e300)},
            "with a fixed contagious time": {"mechanism": fixed_time},
            "with repeat contacts": {"mechanism": repeat_contacts},
            "without analogues": {"constants": replace(USUAL, analogue_weight=0)},
        }.items():
            print(f"{title}: {overall(score(workers, **options)):.3f}", flush=True)
        show("each source left out", leave_one_out(workers, as_it_is))
