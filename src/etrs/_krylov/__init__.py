"""The basis, CG, the probe and the eigensolvers. They know nothing of the trust-region problem."""
