"""What the search may add. Each module here is one kind, and is found by itself.

It defines `propose(model)`, which yields groups of rival explanations of one event.
"""

from gmwmx_jax.analysis.search.model import Find, SearchModel
from gmwmx_jax.discovery import import_modules

_KINDS = import_modules(__name__)


def proposals(model: SearchModel) -> list[list[Find]]:
    return [group for kind in _KINDS for group in kind.propose(model)]
