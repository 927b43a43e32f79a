"""A result's main figures, as a table for a terminal."""

from collections.abc import Iterable

from rich import box
from rich.markup import escape
from rich.table import Table

from epigas import schema

_FIGURES = {"total_infected": "Ever infected", "peak_infected": "Peak", "peak_time": "Peak day"}
_MOST_POINTS = 30
_Figure = float | schema.Interval | schema.Distribution | None


def summarise(result: object) -> Table:
    match result:
        case schema.Solution():
            summary = result.summary
            return _figures({"R0": summary.r0, **_named(summary), "Attack rate": summary.attack_rate})
        case schema.Risk():
            size = {"Mean ever infected": result.final_size.mean} if result.final_size else {}
            return _figures({"R0": result.r0, "Chance of an outbreak": result.outbreak_probability, **size})
        case schema.Simulation():
            scopes = {"All runs": result.summary, "Outbreaks": result.outbreak.summary}
            table = _scenarios((name, each) for name, each in scopes.items() if each)
            odds = _show(result.outbreak.probability)
            table.caption = f"Chance of an outbreak: {odds}\n{result.runs:,} runs, seed {result.seed}"
            return table
        case schema.Communities():
            parts = [*result.communities.items(), ("Aggregate", result.aggregate)]
            return _scenarios((name, each.summary) for name, each in parts)
        case schema.Comparison():
            scenarios = {"baseline": result.baseline, **result.alternatives}
            return _scenarios((name, each.summary) for name, each in scenarios.items())
        case schema.Sweep():
            table = _scenarios((point_name(each), each.summary) for each in result.points[:_MOST_POINTS])
            table.caption = f"{table.row_count} of {len(result.points):,} points"
            return table
        case schema.Fit():
            return _figures({**result.parameters, "R0": result.r0, "RMSE": result.rmse, "AIC": result.aic})
        case schema.Sensitivity():
            table = Table("Figure", "Path", "First", "Total", box=box.SIMPLE)
            for figure, by_path in result.indices.items():
                for path, indices in by_path.items():
                    if indices.total.estimate is not None:
                        table.add_row(escape(figure), escape(path), _show(indices.first), _show(indices.total))
            return table
        case schema.Likelihood():
            return _figures({"Log likelihood": result.log_likelihood, "Particles": result.particles})
        case schema.Rt():
            last = max((place for place, each in enumerate(result.mean) if each is not None), default=-1)
            latest = schema.Interval(estimate=result.mean[last], low=result.low[last], high=result.high[last])
            table = _figures({"Rt": latest, "Chance of growth": result.probability_growing[last]})
            table.caption = f"On {(result.dates or result.time or [])[last]}"
            return table
        case schema.Forecast():
            table = Table(
                "Region",
                "Date",
                "Quantiles",
                caption=f"{min(len(result.regions), _MOST_POINTS)} of {len(result.regions):,} regions",
            )
            for name, own in list(result.regions.items())[:_MOST_POINTS]:
                levels = list(own.quantiles)
                shown = [each for each in ("0.025", "0.5", "0.975") if each in levels] or levels[:3]
                table.add_row(
                    name, str(own.dates[-1]), ", ".join(f"{each}: {_show(own.quantiles[each][-1])}" for each in shown)
                )
            return table
    raise TypeError(f"{type(result).__name__} has no summary.")


def point_name(point: schema.SweepPoint) -> str:
    return ", ".join(f"{path} = {value}" for path, value in point.values.items())


def _named(summary: schema.Outcome | schema.EnsembleSummary) -> dict[str, _Figure]:
    figures = {label: getattr(summary, name) for name, label in _FIGURES.items()}
    for name, own in (getattr(summary, "outcomes", None) or {}).items():
        figures |= {f"Total {name}": own.total, f"Peak {name}": own.peak}
    return figures


def _figures(figures: dict[str, _Figure]) -> Table:
    table = Table(box=box.SIMPLE, show_header=False)
    for name, figure in figures.items():
        table.add_row(escape(name), _show(figure))
    return table


def _scenarios(rows: Iterable[tuple[str, schema.Outcome | schema.EnsembleSummary]]) -> Table:
    figures = [(name, _named(summary)) for name, summary in rows]
    labels = dict.fromkeys(label for _, own in figures for label in own)
    table = Table("", *map(escape, labels), box=box.SIMPLE, caption_justify="left", caption_style="none")
    for name, own in figures:
        table.add_row(escape(name), *(_show(own.get(label)) for label in labels))
    return table


def _show(figure: _Figure) -> str:
    match figure:
        case schema.Interval():
            return f"{_show(figure.estimate)} (95%: {_show(figure.low)} to {_show(figure.high)})"
        case schema.Distribution():
            return f"{_show(figure.mean)} (sd {_show(figure.sd)})"
        case None:
            return "-"
    return f"{figure:,.0f}" if abs(figure) >= 100 else f"{figure:.3g}"
