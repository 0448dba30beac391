"""The power of a planned vaccine trial, by the test that its analysis will use."""
