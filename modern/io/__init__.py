"""One module for each file format. Header dictionaries do not leave this package."""
