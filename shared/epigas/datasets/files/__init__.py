"""From a file's bytes, in any supported format, to a grid of text."""
