"""Finds test items, such as the questions of a benchmark, inside longer texts.

This is the search behind `--against-match contained`. A text contains an item if one stretch of the
text, at most twice as long as the item, repeats most of the item's words in runs of four.

- `words` splits texts into words, without regard to case, spacing and punctuation.
- `prompts` finds the words that many items share, such as an instruction. They are no evidence.
- `stretches` searches for the items that are long enough to be recognized inside a text.
- `whole_lines` searches for the shorter items, which must fill whole lines of the text.
- `index` puts these together as `ItemIndex`, which is all that other packages need.
"""
