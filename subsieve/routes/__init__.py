"""The routes that a selection can take, as plain functions. The pipeline and `select` call them."""
