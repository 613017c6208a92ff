"""What a station and a result are: time, terms, geodesy and settings, in NumPy."""
