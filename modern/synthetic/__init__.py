"""The generator of synthetic FIDs, and its HDF5 sets."""
