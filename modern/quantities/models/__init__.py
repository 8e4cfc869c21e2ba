"""One class for each model of a series: what it takes, and the columns that it gives."""
