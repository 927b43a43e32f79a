"""From many runs to their series and quantiles."""
