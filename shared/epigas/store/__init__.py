"""All that epigas keeps in Redis: jobs, datasets and the cache. Nothing outside this package knows the name of a key.

Celery only carries messages. The *ledger*, which is this package's record of every job and task, decides what runs and
what has been done, so a lost or repeated message is harmless. Each change to it is one call of a Lua script, which
Redis runs atomically.

| Python                       | Lua                   | Job                                                       |
|------------------------------|-----------------------|-----------------------------------------------------------|
| `connection`                 | `common`              | Connecting, calling the script, and each owner's quota    |
| `jobs`, `changes`, `retries` | `jobs`                | Submitting, reading, awaiting and cancelling, for the API |
| `queue`, `transport`         | `sharing`             | Choosing tasks fairly, and sending them to Celery         |
| `tasks`                      | `tasks`, `workers`    | Leases, results and recovery, for the workers             |
| `cache`, `datasets`          | `cache`, `datasets`   | Cached results and uploaded datasets                      |
| `backup`                     | `owners`              | Backups, and records that pass to another owner           |
"""
