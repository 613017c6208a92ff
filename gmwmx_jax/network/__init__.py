"""Many stations: `fit_network`, and the batching of their fits."""
