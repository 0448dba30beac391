"""The page for vaccine trials: their plans, and the prevented and the mitigated fraction."""

from stratalens.app.vaccine.layout import page, serve

__all__ = ["page", "serve"]
