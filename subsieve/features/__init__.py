"""From a user's tables to the blocks that a job works on."""
