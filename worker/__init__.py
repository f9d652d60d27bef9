"""The Celery worker: claims jobs, solves them and commits their results."""
