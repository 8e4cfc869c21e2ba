"""Windows, transforms and the virtual echo."""
