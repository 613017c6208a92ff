"""`python -m gmwmx_jax` is the `gmwmx` command."""

from gmwmx_jax.cli import main

raise SystemExit(main())
