"""The user's function that wrote one file of the stored cache.

The cache knows a function by its bytecode and its constants, including its docstring. Any edit
of the function below would therefore make the stored entries useless.
"""

EMBEDDED = []


def count_letters(texts):
    EMBEDDED.extend(texts)
    return [[text.count(letter) for letter in "abcdefghijklmnopqrstuvwxyz"] for text in texts]
