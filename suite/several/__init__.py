"""Several vaccine arms or outcomes against one control, as one result."""
