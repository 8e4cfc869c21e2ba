"""MoDern and DLNMR, which clean the spectrum of the virtual echo."""
