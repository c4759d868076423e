"""Chooses the hydrant tests together with the loggers."""
