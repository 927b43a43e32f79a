"""Redis: jobs, the cache and datasets. Nothing outside this package knows the name of a key."""
