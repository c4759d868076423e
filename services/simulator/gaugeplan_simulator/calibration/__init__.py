"""Fits a model to field readings."""
