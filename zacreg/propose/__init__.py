"""Sources of starts: rough poses and warps, with what they cost to find."""
