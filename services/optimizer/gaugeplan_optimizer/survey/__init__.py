"""Chooses the tests of a survey, the gauges of each, and the order of work."""
