"""Reads what was measured in the field: sheets and time series."""
