"""The linear algebra of mixed models, which both engines share."""
