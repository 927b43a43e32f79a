"""The Celery worker. `epigas worker` runs it, and so does `celery -A epigas_worker worker`.

To follow a task, read `tasks` (what Celery calls), then `process` (one process of the pool), then `runner` (one task).
"""
