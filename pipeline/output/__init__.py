"""What the command writes and shows."""
