"""The `epigas` command."""
