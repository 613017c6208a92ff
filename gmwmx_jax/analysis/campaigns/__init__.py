"""Records of a few visits, which cannot show their own noise and so take it from a prior."""
