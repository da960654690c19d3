"""Accuracy against field data, sweeps over settings, and decimation studies."""
