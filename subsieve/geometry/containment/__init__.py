"""Finds test items, such as the questions of a benchmark, inside longer texts.

This is the search behind `--against-match contained`. A text contains an item if one stretch of the
text, at most twice as long as the item, repeats most of the item's words in runs of four.

- `words` splits texts into words, without regard to case, spacing and punctuation.
- `prompts` finds the instructions that many items share. These do not count toward a match.
- `stretches` searches for the items that are long enough to be recognized inside a text.
- `phrases` searches for the other items, such as very short ones, which must occur word for word.
- `matches` holds the result of a search: for each text, the item that was found and where it is.
- `index` puts these together as `ItemIndex`, which is all that other packages need.
"""
