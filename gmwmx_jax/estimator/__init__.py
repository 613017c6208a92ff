"""The GMWMX estimator in pure JAX. It knows nothing of GNSS, files or units.

Inside this package time is the last axis, so a design is held as rows (p, n).
"""
