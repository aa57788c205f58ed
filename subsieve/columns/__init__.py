"""From the columns of an Arrow table to the arrays that objectives work on."""
