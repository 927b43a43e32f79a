"""The table as an ordinary differential equation."""
