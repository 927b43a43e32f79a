"""Warnings about how an uploaded file was read, and how a series was taken from it.

The warnings are raised where their causes are known. These entries explain them, for `GET /v1/warnings` and the manual.
A *routine* one reports a usual step, and not a doubt, so a client may fold it away.
"""

from epigas.warning_catalogue.entry import Entry

ENTRIES = [
    Entry(
        code="encoding_guessed",
        meaning="The file is not wholly UTF-8, so its encoding was guessed.",
        remedy="If names look wrong, upload it with `encoding`.",
        details={"encoding": "The encoding that was used.", "example": "A word as it was read."},
    ),
    Entry(
        code="other_sheets",
        meaning="Only one of several sheets, files or lists was read.",
        remedy="To read another, upload it with `sheet`.",
        details={"sheet": "The one that was read."},
    ),
    Entry(
        code="stray_cells",
        meaning="Cells far from a sheet's table were left out.",
        remedy="If they are data, move them into the table.",
        details={"count": "How many cells.", "cells": "The addresses of the first five."},
    ),
    Entry(
        code="no_header",
        meaning="The file has no header, so its columns are called `column 1`, `column 2` and so on.",
        remedy="Add a header, or upload it with `header_line`.",
    ),
    Entry(
        code="no_dates",
        meaning="No dates were found, so the file was read as a table of regions.",
        remedy="If it has dates, upload it with `date_column`.",
    ),
    Entry(
        code="short_rows",
        meaning="Some rows have fewer cells than the header. Their last cells were taken as missing.",
        remedy="Check those rows.",
        details={"count": "How many rows.", "line": "The line of the first."},
    ),
    Entry(
        code="left_out",
        meaning="Some rows or cells could not be used, such as notes, or text among numbers.",
        remedy="Check the dataset's `left_out`, and mend any that are data.",
        details={
            "count": "How many rows or cells.",
            "line": "The line of the first.",
            "column": "Their column, or null if they are not of one.",
            "examples": "For each reason, the first place: its `reason`, `line`, `column` and `text`.",
        },
    ),
    Entry(
        code="labels_filled",
        meaning="An empty cell in a column of labels was taken to repeat the one above.",
        remedy="If it does not, fill in those cells.",
        details={"column": "The column."},
    ),
    Entry(
        code="region_blank",
        meaning="Some rows have no region, so they are in none of the regions.",
        remedy="Fill in their region, if they have one.",
        details={"count": "How many rows.", "line": "The line of the first.", "column": "The column of regions."},
    ),
    Entry(
        code="column_not_numbers",
        meaning="A column is named like a count, but most of its cells are not numbers, so it is no measure.",
        remedy="If it is one, upload the file with it in `value_columns`.",
        details={"column": "The column."},
    ),
    Entry(
        code="layout_guessed",
        meaning="Each row was counted as one case, and the columns of numbers were not used.",
        remedy="If they are counts, upload the file with `layout=long`.",
        details={"columns": "The columns that were not used."},
    ),
    Entry(
        code="dates_guessed",
        meaning="The dates could be read in more than one way, and the likeliest was taken.",
        remedy=(
            "Check the first and last date. If they are wrong, upload the file with `day_first` or `time_unit`, or "
            "write dates as YYYY-MM-DD."
        ),
        details={"example": "One such date, as it is written.", "read_as": "How it was read.", "column": "The column."},
    ),
    Entry(
        code="numbers_guessed",
        meaning=(
            "A mark in a number could be a decimal or a thousands separator, or a negative number was taken to mean "
            "missing."
        ),
        remedy="If the guess is wrong, upload the file with `decimal_comma`, or mend those cells.",
        details={
            "column": "The column.",
            "example": "One such number, as text.",
            "read_as": "`decimal`, `thousands` or `missing`.",
        },
    ),
    Entry(
        code="versions_guessed",
        meaning="A second column of dates seems to date versions of each value, so the latest was used.",
        remedy="If the rows are parts of one count, name that column in `sum_over`.",
        details={"column": "The column."},
    ),
    Entry(
        code="versions_differ",
        meaning=(
            "Some rows are not in their date's latest version, and were kept. A place that was renamed is then counted "
            "twice."
        ),
        remedy="Check those rows.",
        details={"count": "How many rows.", "line": "The line of the first."},
    ),
    Entry(
        code="files_joined",
        meaning="A file has the same columns as another, so its rows were added to that one's.",
        remedy="To keep them apart, upload them apart.",
        details={"joined_to": "The other file."},
        routine=True,
    ),
    Entry(
        code="rows_combined",
        meaning=(
            "Several rows share a date. Counts at several times were added up, or the larger of two running totals was "
            "used."
        ),
        remedy="To choose, upload the file with `repeats`.",
        details={"combined_by": "`sum` or `largest`."},
    ),
    Entry(
        code="total_found",
        meaning="A label stands for the total of others, or overlaps them, so they were not all added up.",
        remedy="To choose the rows yourself, give `where`.",
        details={
            "column": "The column of labels.",
            "label": "The label that was taken as the total.",
            "not_added": "The first few labels that were left out as overlapping.",
        },
        routine=True,
    ),
    Entry(
        code="sum_in_doubt",
        meaning=(
            "Rows were added up though they may not be parts of one count. This arises only for a dataset that an "
            "earlier release stored."
        ),
        remedy="Choose rows with `where`, or confirm the sum with `sum_over`.",
        details={
            "column": "The column that was summed over.",
            "choices": "Its first 20 labels.",
            "choice_count": "How many labels it has.",
        },
    ),
    Entry(
        code="non_cases_counted",
        meaning="Rows whose label suggests that they are not confirmed cases were counted too.",
        remedy="Select the others with `where`.",
        details={"column": "The column of labels.", "label": "The first such label."},
    ),
    Entry(
        code="parts_missing",
        meaning="On some dates, some parts of a sum have no value.",
        remedy="Say what an empty cell means, by uploading the file with `missing`.",
        details={
            "column": "The measure.",
            "count": "How many dates.",
            "first": "The first of them, as a date, or as a day number where the counts have no dates.",
        },
    ),
    Entry(
        code="dates_absent",
        meaning=(
            "Some periods have no row and no count is 0, so the file may list only dates with cases. They were taken "
            "as unknown."
        ),
        remedy="Upload the file with `missing=zero` or `missing=unknown`.",
        details={"column": "The measure.", "count": "How many periods."},
    ),
    Entry(
        code="date_is_guessed",
        meaning="Nothing says whether a date begins or ends its period, and it was taken to begin it.",
        remedy="Give `date_is`.",
        details={"first": "The first date."},
    ),
    Entry(
        code="periods_mixed",
        meaning="The rows cover periods of different lengths, or the gap between dates changes.",
        remedy="Choose one period with `where`, or use one stretch of dates at a time.",
        details={
            "period": "The period that was used.",
            "first": "Where the gap changes, as a date, or as a day number where the counts have no dates.",
            "before": "The gap before that.",
            "after": "The gap from then on.",
        },
    ),
    Entry(
        code="rolling_window",
        meaning="A measure is given for each day, but its name suggests a sum or a mean over several.",
        remedy="If it is a sum, fit it with that `period`, and `date_is` as `end`.",
        details={"column": "The measure.", "days": "The days that it seems to span."},
    ),
    Entry(
        code="region_in_several_columns",
        meaning="A region's name is in several columns, as with a state and its city, and one was chosen.",
        remedy="To use another, give the region as `COLUMN=name`.",
        details={"column": "The column that was used.", "columns": "The others that have the name."},
    ),
]
