"""Resolves a study against its network: groups, candidates and hydrant tests."""
