"""A folder of folders: finding its samples, what their spectra share, and the work on each."""
