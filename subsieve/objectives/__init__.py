"""The objectives. A new one takes a file here and a line in `registry`."""
