"""Finding: what the data hold beyond the known trajectory, by GLS on a Kalman filter."""
