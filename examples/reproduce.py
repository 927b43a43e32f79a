"""Recompute the four papers' results through a running service, and print them beside the papers' own."""

import argparse
from pathlib import Path

from papers import cotton, dickson, kolokolnikov_iron, sheeley

import epigas

PAPERS = {"Dickson": dickson, "Kolokolnikov and Iron": kolokolnikov_iron, "Sheeley": sheeley, "Cotton": cotton}


def print_table(title, rows, columns=("Result", "Paper", "epigas")):
    print(f"## {title}\n\n| {' | '.join(columns)} |\n|{'---|' * len(columns)}")
    for row in rows:
        print(f"| {' | '.join(row)} |")
    print()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", nargs="?", type=Path, help="a folder with jhu/ and counties/; see docs/reproduction.md")
    parser.add_argument("--url", default="http://127.0.0.1:8000", help="the service")
    arguments = parser.parse_args()
    with epigas.Client(arguments.url) as client:
        for title, paper in PAPERS.items():
            print_table(title, paper.results(client))
        if arguments.data:
            print_table("Kolokolnikov and Iron's data", kolokolnikov_iron.data_results(client, arguments.data))
            print_table("Dickson's counties", dickson.data_results(client, arguments.data))
            columns = ("Country", "New cases", "saturating", "sir", "Flat")
            print_table("Forecast errors", kolokolnikov_iron.forecast_check(client, arguments.data), columns)


if __name__ == "__main__":
    main()
