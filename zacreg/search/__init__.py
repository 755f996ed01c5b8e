"""From a problem to its answer: the search for a transform, and the steps that finish it."""
