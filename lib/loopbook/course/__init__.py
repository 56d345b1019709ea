"""Assignments, the student's checks, and grading. docs/teaching.md describes them."""

from loopbook.course.worksheet import Worksheet

__all__ = ["Worksheet"]
