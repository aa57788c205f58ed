"""Embeds with sentence-transformers, which runs all text models and some image models."""

import importlib
from dataclasses import dataclass
from typing import Any

import numpy as np

from subsieve.base.arrays import Array
from subsieve.columns.embedding.model_files import ModelFiles
from subsieve.columns.embedding.models import Embeddings, UnsuitableModelError
from subsieve.columns.embedding.soundness import refuse_empty_vocabulary


@dataclass(frozen=True)
class SentenceEncoder:
    """A model that sentence-transformers has loaded.

    Attributes:
        model: The library's `SentenceTransformer`.
        images: Whether the model is used for images, rather than texts.
    """

    model: Any
    images: bool

    @staticmethod
    def load(files: ModelFiles, images: bool, device: str | None) -> "SentenceEncoder":
        """Load a model onto `device`. For None, the library takes a GPU if there is one."""
        torch, library = map(importlib.import_module, ("torch", "sentence_transformers"))
        device = device or library.util.get_device_name()
        # A model that is stored in half precision would also compute in it. That suits a GPU, but
        # most CPUs are slow at it, and only two or three digits of the vectors would be right.
        on_cpu = torch.device(device).type == "cpu"
        model = library.SentenceTransformer(
            files.location,
            revision=files.commit,
            trust_remote_code=False,
            device=device,
            model_kwargs={"dtype": torch.float32} if on_cpu else None,
        )
        if not model.supports("image" if images else "text"):
            raise UnsuitableModelError("it does not take that kind of input")
        if not images:
            refuse_empty_vocabulary(getattr(model, "tokenizer", None))
        return SentenceEncoder(model.float() if on_cpu else model, images)

    def encode(self, items: list[Any], prompt: str) -> Embeddings:
        """Return the embeddings of PIL images, or of texts with `prompt` in front of each."""
        if self.images:
            return Embeddings.whole(self._vectors(items, None))
        return Embeddings(
            self._vectors(self._as_text(items), prompt), self._truncated(items, prompt)
        )

    def _as_text(self, texts: list[str]) -> list[Any]:
        """Return the texts in a form that the library cannot take for images, sounds or videos.

        The library would open or fetch a bare string that looks like the path or the address of
        such a file. The explicit form is used only if needed, as some models cannot read it.
        """
        guess = importlib.import_module("sentence_transformers.base.modality").infer_modality
        modalities = self.model.modalities
        if all(guess(text, supported_modalities=modalities) == "text" for text in texts):
            return texts
        return [{"text": text} for text in texts]

    def _vectors(self, inputs: list[Any], prompt: str | None) -> Array:
        vectors = self.model.encode(inputs, prompt=prompt, show_progress_bar=False)
        return np.asarray(vectors, np.float32)

    def _truncated(self, texts: list[str], prompt: str) -> Array:
        """Return a mask of the texts that the model will truncate."""
        cut, max_tokens = np.zeros(len(texts), bool), self.model.max_seq_length
        if max_tokens and np.isfinite(max_tokens):
            prompted = [prompt + text for text in texts]
            # Only long texts need to be tokenized: a token covers at least one byte, and a model
            # adds only a few special tokens.
            long = [i for i, text in enumerate(prompted) if len(text.encode()) + 8 > max_tokens]
            if long:
                tokens = self.model.tokenizer(
                    [prompted[i] for i in long], truncation=True, max_length=max_tokens + 1
                )
                cut[long] = [len(ids) > max_tokens for ids in tokens["input_ids"]]
        return cut
