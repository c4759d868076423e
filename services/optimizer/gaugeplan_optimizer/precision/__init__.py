"""Finds the fewest loggers that meet a precision target, such as ±10%."""
