"""The readers for text formats that have one row on each line, but are not delimited tables.

- `sentences.py` reads plain text as one column.
- `fasttext.py` reads fastText's labelled training text.
- `word_vectors.py` reads the word vectors of word2vec, fastText and GloVe.
- `libsvm.py` reads the sparse vectors of libsvm and SVMlight.
- `records.py` holds the loop over lines that the last three share.
"""
