import pytest

from tests.support.scenarios import change, disease, ensemble, scenario


def assert_problem(response, status):
    assert (response.status_code, response.headers["content-type"]) == (status, "application/problem+json")
    assert response.json()["status"] == status
    return response.json()


@pytest.mark.parametrize(
    ("body", "pointer", "word"),
    [
        (scenario(duraton=3), "/duraton", "'duration'"),
        (scenario(disease(recovery=1)), "/model/recovery", "'recovery_rate'"),
        (scenario({**disease(), "kind": "SIR"}), "/model/kind", "'sir'"),
        (scenario({"r0": 2}), "/model/kind", "kind"),
        (scenario({"kind": "sir", "r0": 2}), "/model/infectious_period", "recovery_rate"),
        (scenario(disease(transmission_rate=1)), "/model/transmission_rate", "r0"),
        (scenario({"kind": "ideal_gas", "area": 1, "recovery_rate": 1}), "/model/contact_radius", "needs"),
        (scenario({**disease(), "kind": "seir"}), "/model/latent_period", "required"),
        (scenario(disease("rgb", permanent=True)), "/model/infectious_period", "permanent"),
        (scenario(disease(r0=True)), "/model/r0", "number"),
        (scenario(disease(r0=-1)), "/model/r0", "at least 0"),
        (scenario(population="1000"), "/population", "number"),
        (scenario(population="60,000"), "/population", "as 60000"),
        (scenario(disease(r0="2,5")), "/model/r0", "as 2.5"),
        (scenario(duration="90 days"), "/duration", "number alone"),
        (scenario(interventions=[change(scale="40%")]), "/interventions/0/scale", "the number 0.4"),
        (scenario(disease("decaying", floor=40)), "/model/floor", "40% is 0.4"),
        (scenario(initial={"S": 0.99, "I": 0.01}), "/initial/S", "not shares"),
        (scenario(disease(latent_period=3)), "/model/latent_period", "'seir', not to 'sir'"),
        (scenario(disease(beta=3)), "/model/beta", "'transmission_rate'"),
        (scenario(disease(population=3)), "/model/population", "one level up"),
        (scenario(population="60.000"), "/population", "60000"),
        (scenario(initial={"R": "30%"}), "/initial/R", "counts people"),
        (scenario(interventions=[change(scale="-40%")]), "/interventions/0/scale", "the number 0.6"),
        (scenario(interventions=[change(scale=0.5, duration=30)]), "/interventions/0/duration", "`end`"),
        (scenario(interventions=[change(scale=0.5, to=30)]), "/interventions/0/to", "'end'"),
        (scenario(end=30), "/end", "'duration'"),
        (scenario(r0=3), "/r0", "inside `model`"),
        (scenario(runs=100), "/runs", "/v1/simulations"),
        (scenario(population=1e14), "/population", "limit"),
        ({"model": disease()}, "/population", "groups"),
        (scenario(cases=1001), "/initial", "only 1000"),
        (scenario(initial={"i": 1}), "/initial/i", "'I'"),
        (scenario(initial={"S": 5, "I": 1}), "/initial/S", "999"),
        (scenario(start_date="03/01/2027"), "/start_date", "YYYY-MM-DD"),
        (scenario(start_date="9999-12-01"), "/duration", "9999"),
        (scenario(output_step=1e-9), "/output_step", "Raise output_step"),
        (scenario(interventions=[change(scale=0.5, start="2027-01-01")]), "/interventions/0/start", "start_date"),
        (scenario(interventions=[change(scale=0.5, start=9, end=3)]), "/interventions/0/end", "after"),
        (scenario(interventions=[change("transmision", scale=0.5)]), "/interventions/0/parameter", "'transmission'"),
        (scenario(interventions=[change(scale=0.5, value=1)]), "/interventions/0/value", "scale"),
        (scenario(interventions=[change("infectious_period", scale=0)]), "/interventions/0/scale", "above 0"),
        (scenario(interventions=[change("recovery_rate", value=-1)]), "/interventions/0/value", "negative"),
        ([], "", "object"),
    ],
)
def test_bad_input_names_the_field_and_the_remedy(http, body, pointer, word):
    error = assert_problem(http.post("/v1/solve", json=body), 422)["errors"][0]
    assert error["pointer"] == pointer
    assert word in error["detail"]


@pytest.mark.parametrize(
    ("body", "word"),
    [
        (b"", "JSON object"),
        (b'{"model": ', "line 1"),
        (b'{"population": 60,000}', "as 60000"),
        (b'{"population": 1,200,000, "a": 1}', "as 1200000"),
        (b'{"values": [5, 60,000]}', "as 60000"),
        (b'{"values": [5,100,200,]}', "no comma after"),
        (b'{"r0": 2,5}', "as 2.5"),
        (b'{"scale": 40%}', "as 0.4"),
        (b'{"r0": 2, // a guess\n}', "no comments"),
        (b'{"r0": 2 /* a guess */}', "no comments"),
        (b'{"r0": 2,\n}', "no comma after"),
        (b"{'r0': 2}", "double quotes"),
        (b"\xff\xfe{}", "UTF-8"),
        (b'{"\\ud800": 1}', "UTF-8"),
        (b'{"population": 1, "population": 2}', "twice"),
        (b'{"population": Infinity}', "finite"),
        (b'{"population": 1e999}', "finite"),
        (b'{"population": ' + b"9" * 5000 + b"}", "digits"),
        (b"[" * 100_000, "nested"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_body_that_is_not_sound_json_is_refused(http, body, word):
    assert word in assert_problem(http.post("/v1/solve", content=body), 422)["detail"]


@pytest.mark.parametrize("name", ["runs", "seed", "method", "deaths"])
def test_no_field_is_suggested_for_a_chance_likeness(http, name):
    assert "Did you mean" not in assert_problem(http.post("/v1/solve", json=scenario(**{name: 1})), 422)["detail"]


def test_pointers_start_from_the_top_of_a_job_request(http):
    error = assert_problem(http.post("/v1/simulations", json=ensemble(scenario(initial={"X": 1}))), 422)["errors"][0]
    assert error["pointer"] == "/scenario/initial/X"


def test_queries_are_checked_too(http):
    assert "'format'" in assert_problem(http.post("/v1/solve?fromat=csv", json=scenario()), 422)["detail"]
    assert assert_problem(http.get("/v1/jobs/x?wait=61"), 422)["errors"][0]["pointer"] == "/wait"


def test_other_errors_are_problems_too(http):
    assert_problem(http.get("/v1/nothing"), 404)
    assert_problem(http.get("/v1/solve"), 405)
    assert_problem(http.post("/v1/solve", content=b" " * (9 << 20)), 413)
    for path in ("", "/result", "/events"):
        assert_problem(http.get(f"/v1/jobs/abc{path}"), 404)
