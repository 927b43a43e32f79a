"""The Celery worker. `epigas worker` runs it, and so does `celery -A epigas_worker worker`."""
