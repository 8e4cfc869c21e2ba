"""Recipes, and what settles whatever they leave open."""
