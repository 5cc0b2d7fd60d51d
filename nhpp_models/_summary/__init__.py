"""What `summary()` and `compare` print."""
