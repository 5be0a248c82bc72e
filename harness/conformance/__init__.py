"""The checks that every estimator should pass."""
