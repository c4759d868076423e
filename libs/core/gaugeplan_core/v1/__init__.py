"""Stubs of protos/gaugeplan/v1, written by `make stubs`."""
