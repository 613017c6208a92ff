"""Interpreting: which finds are offsets, relaxation, slow slip or a failing instrument."""
