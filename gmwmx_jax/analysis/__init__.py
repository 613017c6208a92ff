"""One station's fit: screening, post-seismic terms and the offset search, on the host."""
