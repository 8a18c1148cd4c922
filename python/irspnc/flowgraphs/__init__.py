"""Headless top blocks."""
