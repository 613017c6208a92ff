"""GNSS station velocities with honest error bars: the GMWMX estimator in JAX."""
