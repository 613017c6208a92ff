"""Stacks: many series with one design and the same gaps, such as the pixels of an image.

Under white noise plus a power law, all that a fit needs of the gaps and the design depends on two
numbers. It is tabulated over them once (`grid`, `table`), and what is left for each series is
matrix products and a search of fixed length (`search`, `series`).
"""
