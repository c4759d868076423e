"""Runs a job for the command line or for Python: reads the inputs and writes the results."""
