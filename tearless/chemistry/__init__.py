"""Fluids and reactions, defined apart from any vessel."""
