"""Error bars: the sandwich, the noise parameters' own uncertainty, and the average over models."""
