"""The table as a random process of whole people."""
