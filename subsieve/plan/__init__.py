"""What is decided before any row is read: the options, and the sizes that follow from them."""
