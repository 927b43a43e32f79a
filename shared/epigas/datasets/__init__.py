"""From users' files to tidy series."""
