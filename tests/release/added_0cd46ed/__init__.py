"""What commit 0cd46ed added: formulas, defaults and meanings, but not which rows are picked."""
