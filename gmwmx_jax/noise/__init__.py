"""Noise processes and their sums: covariance, wavelet variance and simulation, in pure JAX."""
