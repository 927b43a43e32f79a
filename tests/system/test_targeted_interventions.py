"""Measures of transmission in some groups or layers, on flows that have several routes."""

import numpy as np
import pytest

import epigas
from tests.support.reference import integrate
from tests.support.scenarios import change, flow, formula, own_model, progression, season

CONTACTS = np.array([[3.0, 1.0], [0.5, 2.0]])
SIZES = np.array([1000.0, 2000.0])


def infected(rate, *interventions):
    parameters = {"force": formula("contacts(I) / contacts(N)")}
    model = own_model("SIR", flow("S", "I", rate), progression("I", "R", 0.25), infected=["I"], parameters=parameters)
    groups = [{"name": name, "size": size, "initial": {"I": 5}} for name, size in zip("ab", SIZES, strict=True)]
    given = {"model": model, "groups": groups, "layers": {"all": CONTACTS.tolist()}, "duration": 40}
    return np.array(epigas.solve({**given, "interventions": list(interventions)}).series["I"])


@pytest.mark.parametrize(
    "rate",
    [
        "0.9 * S * force",
        "S * (0.3 * I / N + 0.2 * contacts(I / N))",
        "S * (1e-4 + 0.2 * contacts(I / N))",
        "exp(-contacts(I / N)) * S * 0.3 * contacts(I / N)",
        "exp(-contacts(I / N)) * S * 0.9 * I / N",
        "0.3 * contacts(1) * S * force",
        "S * I / contacts(N) * 3",
        "S * min(0.01, 0.3 * contacts(I / N)) if t < 20 else 0.5 * S * I / N",
    ],
)
@pytest.mark.parametrize("measure", [change(scale=0.6, start=5), season(period=30, peak=3)])
def test_a_measure_in_every_group_is_one_on_everyone(rate, measure):
    np.testing.assert_allclose(infected(rate, {**measure, "groups": ["a", "b"]}), infected(rate, measure), rtol=1e-5)


def mixing(contacts, s, i, own):
    return s * (0.3 * own * i / SIZES + 0.6 * (contacts @ i) / (CONTACTS @ SIZES))


def escaping(contacts, s, i, own):
    return -s * np.expm1(-0.3 * own * i / SIZES - 0.2 * contacts @ (i / SIZES))


@pytest.mark.parametrize(
    ("rate", "new_cases"),
    [("S * (0.3 * I / N + 0.6 * force)", mixing), ("S * (1 - exp(-0.3 * I / N - 0.2 * contacts(I / N)))", escaping)],
)
@pytest.mark.parametrize(
    ("limit", "cells", "own"), [({"groups": ["a"]}, [[0.5, 0.5], [0.5, 1]], [0.5, 1]), ({"layers": ["all"]}, 0.5, 1)]
)
def test_each_route_is_reached_once(rate, new_cases, limit, cells, own):
    def slopes(_, x):
        new = new_cases(CONTACTS * cells, x[:2], x[2:], np.array(own))
        return [*-new, *(new - 0.25 * x[2:])]

    expected = integrate(slopes, [*(SIZES - 5), 5, 5], np.arange(41))[2:].sum(axis=0)
    np.testing.assert_allclose(infected(rate, change(scale=0.5, **limit)), expected, rtol=1e-5)
