"""Regularised output-error fits of models given as equations."""
