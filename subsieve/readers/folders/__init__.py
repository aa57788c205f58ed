"""Folders that hold more than their data: repositories, saved datasets and lake tables."""
