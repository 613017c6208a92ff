"""Texts that are no series."""

import re

from gmwmx_jax.io.catalogs import is_catalog
from gmwmx_jax.io.edits import TITLE
from gmwmx_jax.io.hector_control import is_control_file
from gmwmx_jax.io.lists import mostly_matches
from gmwmx_jax.io.positions import is_position_list
from gmwmx_jax.io.table.date_labels import find_wide_header
from gmwmx_jax.io.text import is_web_page

CONTROL_FILE = "a control file of Hector's"
STACK = "a stack of many points, for `gmwmx stack`"


def other_content(head: str) -> str | None:
    """What a text is, if its start shows that it is not a series."""
    if is_web_page(head):
        return "a web page"
    if re.match(r'\s*\{\s*"format_version"|"?file"?,"?station"?,"?component"?,', head):
        return "a file of results"
    if re.match(r"\s*station\s+component\s.*velocity", head, re.I):
        return "a file of results"
    if head.startswith("version https://git-lfs"):
        return "a Git LFS pointer"
    if head.startswith(TITLE) or mostly_matches(
        r'(?i)[^\s,;]+[\s,;"]+(exclude|add|remove|start|end|automatic)[\s,;"]', head
    ):
        return "a file of edits"
    if is_control_file(head):
        return CONTROL_FILE
    if find_wide_header(head.split("\n", 60)[:60]):
        return STACK
    if is_catalog(head):
        return "a catalog of offsets"
    return "a catalog of positions" if is_position_list(head) else None
