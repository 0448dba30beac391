"""What the plain PyMC models are made from, and how they are sampled and handed to ArviZ."""
