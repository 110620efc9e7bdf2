"""The highest stable rate, bracketed by one run a rate, each from empty queues."""

from analysis.search.bracket import MIN_CONFIRM_SLOTS, RateBracket, max_stable_rate

__all__ = ["MIN_CONFIRM_SLOTS", "RateBracket", "max_stable_rate"]
