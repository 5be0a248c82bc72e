"""What a record holds, and what it says of any model."""

from .any_model import assess, estimated_error

__all__ = ["assess", "estimated_error"]
