"""What a transform may do, and how it is fitted to pairs."""
