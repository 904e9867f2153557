"""The mathematics. Everything here works on the scaled problem: unit ball, unit b."""
