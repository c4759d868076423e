"""The job service: its API, its store, its workers and its web page."""
