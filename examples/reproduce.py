"""Recompute the four papers' results through a running service, and print them beside the papers' own."""

import argparse

from papers import cotton, dickson, kolokolnikov_iron, sheeley

import epigas

PAPERS = {"Dickson": dickson, "Kolokolnikov and Iron": kolokolnikov_iron, "Sheeley": sheeley, "Cotton": cotton}


def print_table(title, rows):
    print(f"## {title}\n\n| Result | Paper | epigas |\n|---|---|---|")
    for row in rows:
        print(f"| {' | '.join(row)} |")
    print()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--url", default="http://127.0.0.1:8000", help="the service")
    arguments = parser.parse_args()
    with epigas.Client(arguments.url) as client:
        for title, paper in PAPERS.items():
            print_table(title, paper.results(client))


if __name__ == "__main__":
    main()
