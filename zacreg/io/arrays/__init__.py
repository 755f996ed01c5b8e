"""Arrays: NumPy's, MATLAB's and Octave's files."""
