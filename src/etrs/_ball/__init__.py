"""The method for a ball and rows: its loop, and the ways to extend its basis."""
