"""Vectors, operators, Krylov methods and eigensolvers. They know nothing of the trust region."""
