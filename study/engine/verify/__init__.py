"""Checking stored designs by computing some of them again."""
