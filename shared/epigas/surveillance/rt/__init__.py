"""The time-varying reproduction number, estimated from counts by the renewal equation."""
