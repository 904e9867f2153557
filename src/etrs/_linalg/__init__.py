"""Matrix-free linear algebra. Nothing here knows of the trust-region problem."""
