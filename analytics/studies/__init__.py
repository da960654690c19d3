"""Accuracy scores, the settings of a sweep, and decimation."""
