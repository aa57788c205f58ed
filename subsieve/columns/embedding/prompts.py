"""Works out the prompt, which is the text that a model expects in front of every text to embed.

For example, the e5 models were trained with "query: " in front of each text. A model for
sentence-transformers can declare its prompts by name, and can make one of them its default.
"""

import re
from dataclasses import dataclass
from typing import Any

from subsieve.columns.embedding.model_files import ModelFiles
from subsieve.errors import InputError, option

# The e5 models name their prompt only in their model cards. Those with "instruct" in their names
# take other prompts.
_E5 = re.compile(r"(^|[/\\-])e5-(small|base|large)(-v2|-unsupervised)?$", re.IGNORECASE)
_E5_PROMPTS = (("query", "query: "), ("passage", "passage: "))


def check_prompt(prompt: Any) -> str:
    """Return the value of the option `embedder_prompt`, or raise InputError if it is not text."""
    if not isinstance(prompt, str):
        raise InputError(
            f"{option('embedder_prompt')} must be a text such as 'query: ', not {prompt!r}"
        )
    return prompt


@dataclass(frozen=True)
class Prompts:
    """The prompts that a model was trained with.

    Attributes:
        declared: The name and the text of each prompt.
        default: The text that the model puts in front unless it is given another. It may be empty.
    """

    declared: tuple[tuple[str, str], ...] = ()
    default: str = ""

    @staticmethod
    def of(files: ModelFiles) -> "Prompts":
        """Read the prompts from a model's files."""
        config = files.sentence_config()
        if not isinstance(prompts := config.get("prompts") or {}, dict):
            raise InputError(f"cannot load the model {files.location}: its prompts have no names")
        texts = {name: str(text or "") for name, text in prompts.items()}
        if not any(texts.values()) and _E5.search(files.location):
            return Prompts(_E5_PROMPTS)
        return Prompts(tuple(texts.items()), texts.get(config.get("default_prompt_name"), ""))

    def text_for(self, given: str | None) -> str:
        """Return the text to put in front, given a prompt's name, any other text, or None."""
        return self.default if given is None else dict(self.declared).get(given, given)

    def unused(self, given: str | None) -> dict[str, str]:
        """Return the prompts by name, or {} if the user gave one or the model has a default."""
        if given is not None or self.default:
            return {}
        return {name: text for name, text in self.declared if text}
