"""From a grid of text to a tidy table: finding its header, its times, its labels and its measures."""
