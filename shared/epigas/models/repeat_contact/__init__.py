"""Cotton's repeat contacts."""
