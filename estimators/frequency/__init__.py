"""Estimators that work on discrete Fourier transforms."""
