"""Weighing hypotheses on one scale, finding their rivals, and the verdict."""
