"""The reference page on warnings says what the catalogue says. A failure shows the row that the page should have."""

from pathlib import Path

import pytest

from epigas.warning_catalogue import WARNING_CATALOGUE

PAGE = (Path(__file__).parents[1] / "docs" / "reference" / "warnings.md").read_text("utf-8")
TOPICS = list(dict.fromkeys(entry.topic for entry in WARNING_CATALOGUE.warnings))


def row_of(entry):
    code = f"`{entry.code}` (routine)" if entry.routine else f"`{entry.code}`"
    keys = ", ".join(f"`{key}`" for key in entry.details)
    return f"| {code} | {entry.meaning} | {entry.remedy} | {keys} |"


@pytest.mark.parametrize("topic", TOPICS)
def test_each_topic_has_a_table_of_its_codes(topic):
    section = PAGE.partition(f"\n## {topic.capitalize()}\n")[2].partition("\n## ")[0]
    rows = [line for line in section.splitlines() if line.startswith("| `")]
    expected = [row_of(entry) for entry in WARNING_CATALOGUE.warnings if entry.topic == topic]
    missing = [row for row in expected if row not in rows]
    assert not missing, "Add to the page:\n" + "\n".join(missing)
    assert rows == expected


def test_the_keys_that_any_warning_may_have_are_listed():
    for key, meaning in WARNING_CATALOGUE.common_details.items():
        assert f"| `{key}` | {meaning.removesuffix('.')} |" in PAGE
