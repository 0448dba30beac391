import pytest

from stratalens.core.files import isolated, parsers
from stratalens.core.files.binary import excel, labelled, parquet, r


@pytest.fixture
def in_process(monkeypatch):
    """Parse sound files without starting a process for each, which would take most of a test's time."""

    def parse(parser, file, size, **settings):
        try:
            return getattr(parsers, parser)(str(file), **settings)
        except Exception as error:
            raise isolated.ParserError(str(error)) from error

    for module in (excel, labelled, parquet, r):
        monkeypatch.setattr(module, "parse_isolated", parse)
