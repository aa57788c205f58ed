"""What all formats share: files, text, kinds of column, and the contract of a reader."""
