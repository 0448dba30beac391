"""Formulas as R users write them. No part of one is ever run as Python."""
