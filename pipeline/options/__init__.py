"""From the command line to a request."""
