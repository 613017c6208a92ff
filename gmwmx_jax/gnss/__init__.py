"""Stations, trajectories and networks: NumPy on the host, in millimetres and MJD."""
