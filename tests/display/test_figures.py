import datetime
import pickle

import pytest

import epigas
from epigas import schema
from epigas.analyses.registry import ANALYSES
from epigas.display import figures
from epigas.examples import examples
from epigas.schema.base import Result, Tabular
from tests.support.scenarios import change, scenario

ONE_OF_EACH = {each["route"]: each["request"] for each in reversed(examples().values())}
LOCKDOWN = scenario(start_date="2027-01-04", interventions=[change(scale=0.4, start=30, end="2027-03-05")])


def test_every_kind_of_table_has_a_figure():
    kinds = [each for each in vars(schema).values() if isinstance(each, type) and issubclass(each, Tabular)]
    assert len(kinds) > 12
    assert [each for each in kinds if not issubclass(each, tuple(figures._PANELS))] == []


@pytest.mark.parametrize("route", ONE_OF_EACH)
def test_a_result_is_drawn_and_shown_briefly_and_survives_pickling(route):
    request = ONE_OF_EACH[route] | ({"runs": 16} if "runs" in ONE_OF_EACH[route] else {})
    result = getattr(epigas, ANALYSES[route].function)(request)
    assert any(len(trace.y) > 1 for trace in result.plot(log=True).data)
    assert 40 < len(repr(result)) < 2500
    assert all(len(repr(value)) < 9000 for _, value in result if isinstance(value, Result))
    assert "<table>" in result._repr_html_()
    assert pickle.loads(pickle.dumps(result)) == result


@pytest.mark.parametrize("ask", [epigas.solve, epigas.compare, lambda given: epigas.simulate(given, runs=5)])
def test_a_measure_is_shaded_between_its_dates(ask):
    shape = ask(LOCKDOWN).plot().layout.shapes[0]
    assert (shape.x0, shape.x1) == (datetime.datetime(2027, 2, 3), datetime.datetime(2027, 3, 5))


def test_a_course_leads_with_the_infectious_and_draws_what_is_asked_for():
    solved = epigas.solve(LOCKDOWN)
    assert [(each.name, each.visible) for each in solved.plot().data[:2]] == [
        ("Infectious", None),
        ("Susceptible", "legendonly"),
    ]
    assert list(solved.plot("R").data[0].y) == solved.series["R"]
    with pytest.raises(epigas.InputError, match="'incidence'"):
        solved.plot("incidense")


@pytest.mark.parametrize(("starts", "kind"), [([30, 10], "scatter"), (list(range(8)), "heatmap")])
def test_a_sweep_is_lines_or_a_heat_map_with_each_value_in_its_place(starts, kind):
    axes = {"interventions.0.start": starts, "model.r0": [1.2 + 0.2 * k for k in range(9)]}
    swept = epigas.sweep(LOCKDOWN, vary=[{"path": path, "values": values} for path, values in axes.items()])
    first = swept.plot("peak_infected").data[0]
    expected = [
        each.summary.peak_infected for each in swept.points if each.values["interventions.0.start"] == min(starts)
    ]
    assert (first.type, list(first.z[0] if kind == "heatmap" else first.y)) == (kind, expected)


def test_a_name_cannot_become_markup():
    compared = epigas.compare(scenario(), alternatives={"<img src=x>": scenario(duration=3)})
    page = figures.page_of(compared, "<b>")
    assert [each for each in ("<img src=x>", "<title><b>") if each in page + compared._repr_html_()] == []
    assert "&lt;img src=x&gt;: Infections are still rising" in page
