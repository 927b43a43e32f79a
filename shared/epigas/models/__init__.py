"""The models, and how a scenario that names one becomes a system."""
