"""The one measurement of peaks: lines, found in and fitted to the measured increments."""
