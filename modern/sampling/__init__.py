"""Schedules: making, reading and rating them."""
