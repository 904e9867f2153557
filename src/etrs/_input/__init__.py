"""From the arguments to a checked problem in flat real vectors, and the way back."""
