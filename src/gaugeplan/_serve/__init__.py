"""Starts and supervises the services, and backs up their jobs."""
