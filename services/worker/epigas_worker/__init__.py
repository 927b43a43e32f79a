"""The Celery worker: it claims a task, runs it and stores what it made."""
