"""Compiled building blocks for stacks of small matrices."""
