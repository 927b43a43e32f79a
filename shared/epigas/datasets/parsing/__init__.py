"""What the text of a cell or a header means: a number, a date, a week, an age band or a place."""
