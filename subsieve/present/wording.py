"""The two formatters of `subsieve.base.wording` that the command imports by this path."""

from subsieve.base.wording import count, number

__all__ = ["count", "number"]
