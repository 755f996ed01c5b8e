"""Graph matching with the zero-assignment constraint. It knows nothing of transforms."""
