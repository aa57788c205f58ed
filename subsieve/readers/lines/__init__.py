"""Text with a row on each line and no table: sentences, word vectors and libsvm."""
