"""Messages as they travel: topics, types, encodings. Nothing here loads Numba."""
