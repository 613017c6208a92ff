"""Stacks in files: many points or pixels that share their dates. xarray is the data model."""
