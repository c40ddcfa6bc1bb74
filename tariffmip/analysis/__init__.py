"""Validation, structure comparison, calibration, batches and studies."""
