"""Assembles a plan: a design for each number of loggers, with bounds and stand-ins."""
