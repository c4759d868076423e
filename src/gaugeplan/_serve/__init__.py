"""Starts and supervises the services, and backs up their jobs."""

from pathlib import Path

DATA = Path("gaugeplan-data")
