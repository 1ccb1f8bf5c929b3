"""Pictures of MT and FDEM soundings, and of the layered models under them."""
