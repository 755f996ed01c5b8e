"""Sources of hypotheses, and the scheduler that gives them their turns."""
