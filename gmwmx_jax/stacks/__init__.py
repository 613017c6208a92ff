"""A stack from its `DataArray` to maps of velocity. The fitting itself is `fit_batch`."""
