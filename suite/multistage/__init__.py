"""The multi-stage bootstrap."""

from stratalens.multistage.analysis import MultistageBootstrap

__all__ = ["MultistageBootstrap"]
