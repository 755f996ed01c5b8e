"""What a result keeps beside its transform: points to draw, and the way to its distances."""
