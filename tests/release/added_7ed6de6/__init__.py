"""What commit 7ed6de6 added: formulas, defaults and meanings, but not which rows are picked."""
