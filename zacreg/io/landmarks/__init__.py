"""Landmarks: 3D Slicer's markups, and TPS."""
