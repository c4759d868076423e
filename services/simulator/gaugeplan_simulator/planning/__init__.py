"""Resolves a study for a design: its hydrant tests, and how a crew runs each one safely."""
