import numpy as np
import pytest

import epigas


def test_a_client_lists_countries_and_reads_one(http):
    with epigas.Client(str(http.base_url)) as client:
        assert "Kenya" in [each.name for each in client.countries().countries]
        country = client.country("Côte d'Ivoire", [0, 20, 65], 2030)
    assert (country.iso3, country.year) == ("CIV", 2030)
    assert [group.name for group in country.groups] == ["0-19", "20-64", "65+"]
    np.testing.assert_allclose(np.sum(list(country.layers.values()), axis=0), country.contacts)
    assert ["GPL" in source.licence for source in country.sources] == [False, True]


@pytest.mark.parametrize(
    ("path", "status", "words"),
    [
        ("Kenyaa", 404, "Did you mean 'Kenya'"),
        ("KE?ages=0,18", 422, "would split"),
        ("KE?ages=young", 422, "whole ages"),
        ("KE?year=2021", 422, "tenth year"),
    ],
)
def test_a_refusal_names_its_cause(http, path, status, words):
    response = http.get(f"/v1/countries/{path}")
    assert response.status_code == status
    assert words in response.text
