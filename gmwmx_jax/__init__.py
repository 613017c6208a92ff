"""GNSS station velocities with honest error bars: the GMWMX estimator in JAX.

Names are imported on first use, so that `gmwmx --help` does not wait for JAX.
"""

import lazy_loader

from gmwmx_jax._version import __version__ as __version__

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
