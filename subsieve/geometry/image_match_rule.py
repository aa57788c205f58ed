"""The match rule for copies of images, which confirms each match on the images' fine detail.

The vectors of the embedder `pixels` propose candidates. A candidate counts as a match only if
`image_detail` then finds no spot where the two images differ. Both see only the first frame of an
animation or the first page of a document, so the digests of the later ones must also be equal.
"""

from dataclasses import dataclass
from functools import partial

from subsieve.geometry.confirmed_match_rule import Comparer, ConfirmedMatchRule
from subsieve.geometry.image_detail import DetailComparer


@dataclass(frozen=True)
class ImageMatchRule(ConfirmedMatchRule):
    """The rule under which two images are alike if their vectors are, and their details agree."""

    def _comparer(self) -> Comparer:
        return partial(DetailComparer().agree, limit=self.limit)
