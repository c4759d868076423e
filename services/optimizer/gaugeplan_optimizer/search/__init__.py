"""Searches for accurate placements: exchange, enumeration and genetic algorithms."""
