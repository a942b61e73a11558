"""The tuning service and its dashboard: a thin face on the Python API, with a queue of jobs."""
