"""Blocks of rows, and the array work, hashing and threads that everything else is built on."""
