"""What a record holds, and what it says of any model."""
