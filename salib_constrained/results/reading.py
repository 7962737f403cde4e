"""Pickles of releases up to 0.3 look for `Role` here."""

from .record import Role

__all__ = ["Role"]
